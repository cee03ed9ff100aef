# Expects pki/ and secrets/ beside this file; see ../README.md.
name: xca-gateway-cluster

x-node: &node
  image: xca-gateway
  build:
    context: ../..
    dockerfile: deploy/Containerfile
  restart: unless-stopped
  depends_on: [db]
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 60s

services:
  node-1:
    <<: *node
    volumes: [".:/etc/xca-gateway:ro", "node-1:/var/lib/xca-gateway"]
  node-2:
    <<: *node
    volumes: [".:/etc/xca-gateway:ro", "node-2:/var/lib/xca-gateway"]
  balancer:
    image: haproxy:lts
    restart: unless-stopped
    depends_on: [node-1, node-2]
    ports: ["8443:8443", "8080:8080", "127.0.0.1:8081:8081"]
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
  db:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: gateway
      POSTGRES_PASSWORD_FILE: /run/secrets/db-password
    secrets: [db-password]
    volumes: ["db:/var/lib/postgresql/data"]

secrets:
  db-password:
    file: secrets/db-password

volumes:
  node-1:
  node-2:
  db:
