# Stoker with a broker, a database and dashboards; see docs/operate/deployment.md.
# There is no default password: it refuses to start until .env, beside this file, gives each one.
# Every port is published on this computer alone.
name: stoker

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "5"}}

services:
  stoker:
    <<: *service
    build: ../..
    init: true
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 30s  # time to write the safe values
    depends_on: [mosquitto, influxdb]
    # Whatever else the plant file names, such as ENTSOE_TOKEN. The other services' passwords stay out.
    env_file: [{path: secrets.env, required: false}]
    environment:
      MQTT_PASSWORD: "${MQTT_PASSWORD:?set it in .env}"
      INFLUX_TOKEN: "${INFLUX_TOKEN:?set it in .env}"
      STOKER_TOKEN: "${STOKER_TOKEN:?set it in .env}"
    ports: ["127.0.0.1:8080:8080"]
    tmpfs: [/tmp]
    volumes:
      - "${PLANT_FOLDER:?set it in .env to the folder that holds plant.yaml}:/etc/stoker:ro"
      - state:/var/lib/stoker

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: mosquitto
    entrypoint: [sh, /start-broker.sh]
    environment:
      MQTT_PASSWORD: "${MQTT_PASSWORD:?set it in .env}"
      MQTT_OPERATOR_PASSWORD: "${MQTT_OPERATOR_PASSWORD:?set it in .env}"
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./start-broker.sh:/start-broker.sh:ro
      - broker:/mosquitto/data

  influxdb:
    <<: *service
    image: influxdb:2.7
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: site
      DOCKER_INFLUXDB_INIT_BUCKET: plant
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: "${INFLUX_PASSWORD:?set it in .env}"
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: "${INFLUX_TOKEN:?set it in .env}"
      INFLUXD_REPORTING_DISABLED: "true"
    ports: ["127.0.0.1:8086:8086"]
    volumes:
      - history:/var/lib/influxdb2
      - history-settings:/etc/influxdb2

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?set it in .env}"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUX_TOKEN: "${INFLUX_TOKEN:?set it in .env}"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana:/etc/grafana/dashboards:ro
      - dashboards:/var/lib/grafana

volumes:
  state:
  broker:
  history:
  history-settings:
  dashboards:
