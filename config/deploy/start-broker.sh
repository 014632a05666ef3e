#!/bin/sh
# Starts Mosquitto for the compose file, with the logins `stoker` and `operator` and no anonymous access.
set -eu
umask 077
folder=$(mktemp -d)

# Through a file, since arguments show in the list of processes.
printf 'stoker:%s\noperator:%s\n' "${MQTT_PASSWORD:?}" "${MQTT_OPERATOR_PASSWORD:?}" >"$folder/passwords"
mosquitto_passwd -U "$folder/passwords"

cat >"$folder/mosquitto.conf" <<END
user $(id -un)
listener ${BROKER_LISTENER:-1883}
allow_anonymous false
password_file $folder/passwords
persistence true
persistence_location ${BROKER_DATA:-/mosquitto/data}/
END
exec mosquitto -c "$folder/mosquitto.conf"
