# The compose file's InfluxDB, asked in InfluxQL.
apiVersion: 1
datasources:
  - name: Stoker
    uid: stoker
    type: influxdb
    access: proxy
    isDefault: true
    url: http://influxdb:8086
    jsonData: {dbName: plant, httpMode: GET, httpHeaderName1: Authorization}
    secureJsonData: {httpHeaderValue1: "Token $INFLUX_TOKEN"}
