// A device made with @bacnet-js/client, for benchmarks/interop.py. Argument: the port. It sends no broadcast.
const bacnet = require("@bacnet-js/client");

const { ApplicationTag: Tag, PropertyIdentifier: Property, ErrorClass, ErrorCode, ConfirmedServiceChoice } = bacnet;
const port = Number(process.argv[2]);
const client = new bacnet.default({ port, interface: "127.0.0.1", broadcastAddress: "127.0.0.1" });
const objects = {
  "0:1": { name: "Supply", tag: Tag.REAL, fallback: 71.5 },
  "0:2": { name: "Broken", tag: Tag.REAL, fallback: 1, flags: 0b0010 },
  "13:1": { name: "State", tag: Tag.UNSIGNED_INTEGER, fallback: 3 },
  "2:1": { name: "Setpoint", tag: Tag.REAL, fallback: 640, priorities: [] },
  "5:1": { name: "Run", tag: Tag.ENUMERATED, fallback: 0, priorities: [] },
};
const identifier = (key) => {
  const [type, instance] = key.split(":").map(Number);
  return { type: Tag.OBJECTIDENTIFIER, value: { type, instance } };
};

function read(id, property) {
  if (id.type === 8 && property.id === Property.OBJECT_IDENTIFIER) return identifier("8:9");
  if (id.type === 8 && property.id === Property.OBJECT_LIST) {
    const keys = Object.keys(objects);
    return property.index ? identifier(keys[property.index - 1]) : { type: Tag.UNSIGNED_INTEGER, value: keys.length };
  }
  const held = objects[`${id.type}:${id.instance}`];
  const error = (errorClass, errorCode) => ({ type: Tag.ERROR, value: { type: "BacnetError", errorClass, errorCode } });
  if (!held) return error(ErrorClass.OBJECT, ErrorCode.UNKNOWN_OBJECT);
  const values = {
    [Property.PRESENT_VALUE]: { type: held.tag, value: held.priorities?.find((v) => v != null) ?? held.fallback },
    [Property.STATUS_FLAGS]: { type: Tag.BIT_STRING, value: { bitsUsed: 4, value: [held.flags ?? 0] } },
    [Property.OBJECT_NAME]: { type: Tag.CHARACTER_STRING, value: held.name },
  };
  return values[property.id] ?? error(ErrorClass.PROPERTY, ErrorCode.UNKNOWN_PROPERTY);
}

client.on("readProperty", ({ header, invokeId, payload: { objectId, property } }) => {
  const found = read(objectId, property);
  if (found.type !== Tag.ERROR) return client.readPropertyResponse(header.sender, invokeId, objectId, property, [found]);
  const { errorClass, errorCode } = found.value;
  client.errorResponse(header.sender, ConfirmedServiceChoice.READ_PROPERTY, invokeId, errorClass, errorCode);
});
client.on("readPropertyMultiple", ({ header, invokeId, payload }) => {
  const results = payload.properties.map(({ objectId, properties }) => ({
    objectId,
    values: properties.map((property) => ({ property, value: [read(objectId, property)] })),
  }));
  client.readPropertyMultipleResponse(header.sender, invokeId, results);
});
client.on("writeProperty", ({ header, invokeId, payload: { objectId, value } }) => {
  const held = objects[`${objectId.type}:${objectId.instance}`];
  const [written] = value.value;
  console.log(`${held.name} ${value.priority} ${Tag[written.type]} ${written.value}`);
  held.priorities[value.priority] = written.value;
  client.simpleAckResponse(header.sender, ConfirmedServiceChoice.WRITE_PROPERTY, invokeId);
});
client.on("listening", () => console.log("ready"));
