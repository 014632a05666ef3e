#!/bin/sh
# Starts Mosquitto for the compose file, with the logins `stoker` and `operator` and no anonymous access.
set -eu
umask 077
folder=$(mktemp -d)

mosquitto_passwd -c -b "$folder/passwords" stoker "${MQTT_PASSWORD:?}"
mosquitto_passwd -b "$folder/passwords" operator "${MQTT_OPERATOR_PASSWORD:?}"

cat >"$folder/mosquitto.conf" <<END
user $(id -un)
listener ${BROKER_LISTENER:-1883}
allow_anonymous false
password_file $folder/passwords
persistence true
persistence_location ${BROKER_DATA:-/mosquitto/data}/
END
exec mosquitto -c "$folder/mosquitto.conf"
