# On one machine: docker compose up
networks:
  default:
    internal: true
services:
  orchestrator:
    image: ${CROWDCACHE_IMAGE:-crowdcache}
    command:
    - orchestrator
    - .
    - --key
    - /run/secrets/orchestrator
    init: true
    read_only: true
    cap_drop:
    - ALL
    pull_policy: build
    user: 65532:65532
    security_opt:
    - no-new-privileges:true
    volumes:
    - ./swarm.json:/data/swarm.json:ro
    - ./network.npz:/data/network.npz:ro
    - ./private/orchestrator.json:/run/secrets/orchestrator:ro
    - ./orchestrator:/data/orchestrator
    build:
      context: CHECKOUT
      args:
      - BASE_IMAGE
  agent-a:
    image: ${CROWDCACHE_IMAGE:-crowdcache}
    command:
    - agent
    - .
    - --secret
    - /run/secrets/device
    - --orchestrator
    - orchestrator
    init: true
    read_only: true
    cap_drop:
    - ALL
    labels:
    - crowdcache.id=a
    pull_policy: never
    user: 65532:65532
    security_opt:
    - no-new-privileges:true
    volumes:
    - ./swarm.json:/data/swarm.json:ro
    - ./private/secrets/a.json:/run/secrets/device:ro
    - ./agents/a:/data/agents/a
    - ./private/keys/a:/data/private/keys/a
    depends_on:
    - orchestrator
  agent-b:
    image: ${CROWDCACHE_IMAGE:-crowdcache}
    command:
    - agent
    - .
    - --secret
    - /run/secrets/device
    - --orchestrator
    - orchestrator
    init: true
    read_only: true
    cap_drop:
    - ALL
    labels:
    - crowdcache.id=b
    pull_policy: never
    user: 65532:65532
    security_opt:
    - no-new-privileges:true
    volumes:
    - ./swarm.json:/data/swarm.json:ro
    - ./private/secrets/b.json:/run/secrets/device:ro
    - ./agents/b:/data/agents/b
    - ./private/keys/b:/data/private/keys/b
    depends_on:
    - orchestrator
  agent-c:
    image: ${CROWDCACHE_IMAGE:-crowdcache}
    command:
    - agent
    - .
    - --secret
    - /run/secrets/device
    - --orchestrator
    - orchestrator
    init: true
    read_only: true
    cap_drop:
    - ALL
    labels:
    - crowdcache.id=c
    pull_policy: never
    user: 65532:65532
    security_opt:
    - no-new-privileges:true
    volumes:
    - ./swarm.json:/data/swarm.json:ro
    - ./private/secrets/c.json:/run/secrets/device:ro
    - ./agents/c:/data/agents/c
    - ./private/keys/c:/data/private/keys/c
    depends_on:
    - orchestrator
