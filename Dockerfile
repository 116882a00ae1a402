# A whole installation, for every party of a deployment and for its operator. It holds code alone:
# keys and private values are mounted.

# The default stands after the colon because docker-compose 1.29 passes an unset argument as empty.
ARG BASE_IMAGE
FROM ${BASE_IMAGE:-python:3.11-slim} AS libraries

COPY pyproject.toml /opt/
RUN python -c "import tomllib; \
        print(*tomllib.load(open('/opt/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        >/opt/requirements.txt \
    && python -m venv --without-pip /opt/venv \
    && python -m pip --python /opt/venv/bin/python install --no-cache-dir --only-binary :all: \
        --requirement /opt/requirements.txt \
    && install -d -o 65532 -g 65532 /data /data/private

FROM libraries

# What a user's game, algorithm or mobility model imports, such as "pandas networkx>=3".
ARG LIBRARIES
RUN set -f; test -z "$LIBRARIES" \
    || python -m pip --python /opt/venv/bin/python install --no-cache-dir \
        --requirement /opt/requirements.txt $LIBRARIES

COPY . /opt/source
RUN python -m pip --python /opt/venv/bin/python install --no-cache-dir --no-deps /opt/source \
    && rm -r /opt/source

# One thread and one heap each: many containers share a machine.
ENV PATH=/opt/venv/bin:$PATH OPENBLAS_NUM_THREADS=1 MALLOC_ARENA_MAX=1
USER 65532:65532
WORKDIR /data
ENTRYPOINT ["crowdcache"]
