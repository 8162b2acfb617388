# A broker, a simulated pack and the daemon. See docs/try-it.md.
#
# `docker compose restart plant daemon` starts the pack afresh. For another scenario, change its name
# in the plant's command. Then replace deploy/compose/daemon.toml with the output of
# `cellbalance-sim config SCENARIO --web-port 8080`, keeping the old file's four hosts and `commands`.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-checked: &checked
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 60s

x-cellbalance: &cellbalance
  context: .
  dockerfile: deploy/Dockerfile

services:
  broker:
    <<: *confined
    image: eclipse-mosquitto:2
    user: "1883:1883"
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    volumes:
      - ./deploy/compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports:
      - "127.0.0.1:${MQTT_PORT:-1883}:1883"
    healthcheck:
      <<: *checked
      test: [CMD, mosquitto_sub, -h, 127.0.0.1, -p, "1883", -t, health, -E]

  plant:
    <<: *confined
    build: *cellbalance
    user: "65534:65534"
    # Its buses have no authentication, so they stay on the containers' own network.
    command:
      [cellbalance-sim, serve, demo-12s, --host, 0.0.0.0, --spi-port, "28811", --can-port, "29536"]
    healthcheck:
      <<: *checked
      test:
        - CMD
        - python
        - -c
        - import socket; assert socket.create_connection(("127.0.0.1", 29536), 4).recv(6) == b"< hi >"

  daemon:
    <<: *confined
    build: *cellbalance
    user: "65534:65534"
    command: [cellbalance, run, /etc/cellbalance/config.toml]
    environment:
      CELLBALANCE_WEB_TOKEN: ${CELLBALANCE_WEB_TOKEN:-}
    volumes:
      - ./deploy/compose/daemon.toml:/etc/cellbalance/config.toml:ro
    ports:
      - "127.0.0.1:${WEB_PORT:-8080}:8080"
    depends_on:
      broker: {condition: service_healthy}
      plant: {condition: service_healthy}
    healthcheck: &serving
      <<: *checked
      test:
        - CMD
        - python
        - -c
        # Not urllib, which would go through any proxy that Docker passes on.
        - >-
          from http.client import HTTPConnection;
          web = HTTPConnection("127.0.0.1", 8080, 4);
          web.request("GET", "/health");
          assert web.getresponse().status == 200

  # `docker compose up watch` starts this alone, for a BMS on your own broker.
  watch:
    <<: *confined
    profiles: [watch]
    build: *cellbalance
    user: "65534:65534"
    command: [cellbalance, run, /etc/cellbalance/config.toml]
    environment:
      CELLBALANCE_WEB_TOKEN: ${CELLBALANCE_WEB_TOKEN:-}
      CELLBALANCE_MQTT_PASSWORD: ${CELLBALANCE_MQTT_PASSWORD:-}
      STATE_DIRECTORY: /var/lib/cellbalance
    extra_hosts: ["host.docker.internal:host-gateway"]
    volumes:
      - ./deploy/compose/watch.toml:/etc/cellbalance/config.toml:ro
      - watched:/var/lib/cellbalance
    ports:
      - "127.0.0.1:${WATCH_PORT:-8081}:8080"
    healthcheck: *serving

volumes:
  watched:
