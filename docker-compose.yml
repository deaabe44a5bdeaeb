# docker compose up             the demo, at http://localhost:8000
# docker compose up balancer    two replicas on an object store, at http://localhost:8080
# MAP=./city.osm.pbf docker compose up roads    the demo beside OSRM, at http://localhost:8000
# docs/docker.md says what to change before other machines may connect.

name: nearfar

x-settings: &settings
  NEARFAR_DEMO: "true"
  NEARFAR_API_KEY: ${NEARFAR_API_KEY:-}
  NEARFAR_READ_KEY: ${NEARFAR_READ_KEY:-}
  # A container listens on all of its addresses. What guards it here is a port published on loopback,
  # and the Host check, which keeps out web pages that point their own name at 127.0.0.1.
  NEARFAR_ALLOW_KEYLESS: "true"
  NEARFAR_ALLOWED_HOSTS: ${NEARFAR_ALLOWED_HOSTS:-localhost}

x-store-keys: &store-keys
  AWS_ACCESS_KEY_ID: demo
  AWS_SECRET_ACCESS_KEY: not-a-secret

x-server: &server
  build: .
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 40s # A running query may take 30, and so may a stalled client.

x-replica: &replica
  <<: *server
  profiles: [replicas]
  environment:
    <<: [*settings, *store-keys]
    NEARFAR_STORE: s3://nearfar/datasets
    AWS_ENDPOINT_URL: http://store:8333
    AWS_REGION: us-east-1
  depends_on:
    store: { condition: service_healthy }

services:
  nearfar:
    <<: *server
    environment: *settings
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]

  roads:
    <<: *server
    profiles: [roads]
    environment:
      <<: *settings
      NEARFAR_ROUTERS: car=http://127.0.0.1:5000
    # The two share one network namespace, so that OSRM need listen on nothing but loopback.
    network_mode: service:router
    volumes: ["data:/data"]
    depends_on:
      router: { condition: service_healthy, restart: true }

  router:
    build: { context: ., dockerfile: deploy/osrm.Dockerfile }
    profiles: [roads]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    init: true
    command: ["sh", "-c", "deploy/osrm prepare /map.osm.pbf /prepared && exec deploy/osrm serve /prepared 5000"]
    ports: ["127.0.0.1:8000:8000"] # For `roads`. Only the owner of a namespace can publish its ports.
    tmpfs: [/tmp]
    volumes:
      - prepared:/prepared
      - type: bind
        source: ${MAP:-./map.osm.pbf}
        target: /map.osm.pbf
        read_only: true
        bind: { create_host_path: false }
    healthcheck:
      test: ["CMD", "bash", "-c", ": </dev/tcp/127.0.0.1/5000"]
      interval: 5s
      start_period: 6h # Preparing a country takes hours.

  balancer:
    image: haproxy:3.0-alpine
    profiles: [replicas]
    restart: unless-stopped
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    depends_on:
      replica-1: { condition: service_healthy }
      replica-2: { condition: service_healthy }

  replica-1:
    <<: *replica
    volumes: ["cache-1:/data"]

  replica-2:
    <<: *replica
    volumes: ["cache-2:/data"]

  store:
    image: chrislusf/seaweedfs:4.48
    profiles: [replicas]
    restart: unless-stopped
    command: mini -dir=/data -bucket=nearfar -master.telemetry=false -admin.ui=false -webdav=false
    environment: *store-keys
    volumes: ["bucket:/data"]
    healthcheck:
      # The S3 port opens before the bucket exists, so ask the file service behind it for the bucket.
      test: wget -q -O /dev/null http://127.0.0.1:8888/buckets/nearfar/
      interval: 5s
      start_period: 60s

volumes:
  data:
  cache-1:
  cache-2:
  bucket:
  prepared:
