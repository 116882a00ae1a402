# One image for every party of a deployment. It holds code alone: keys and costs are mounted.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

COPY crowdcache/deploy/requirements.txt /opt/
RUN python -m pip install --no-cache-dir --only-binary :all: --root-user-action ignore \
        --target /opt/libraries --requirement /opt/requirements.txt \
    && find /opt/libraries -type d -name tests -prune -exec rm -r {} + \
    && install -d -o 65532 -g 65532 /data

COPY . /opt/crowdcache
# The checkout may have been readable by its owner alone.
RUN python -m compileall -q /opt/crowdcache && chmod -R a+rX /opt/crowdcache

# One thread and one heap each: many containers share a machine.
ENV PYTHONPATH=/opt/crowdcache:/opt/libraries OPENBLAS_NUM_THREADS=1 MALLOC_ARENA_MAX=1
USER 65532:65532
WORKDIR /data
ENTRYPOINT ["python", "-m", "crowdcache"]
