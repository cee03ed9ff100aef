# Expects config/gateway.toml and its certificates beside this file; see README.md.
name: xca-gateway

services:
  gateway:
    image: xca-gateway
    build:
      context: ..
      dockerfile: deploy/Containerfile
    restart: unless-stopped
    ports:
      - "8443:8443" # partners
      - "8080:8080" # your own systems; put an internal address in front
      - "127.0.0.1:8081:8081" # console, API and metrics
    volumes:
      - ./config:/etc/xca-gateway:ro
      - data:/var/lib/xca-gateway
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    ulimits:
      nofile: 65536
      core: 0
    # The gateway drains for up to 40 seconds.
    stop_grace_period: 60s

volumes:
  data:
