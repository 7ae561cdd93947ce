// A Matter light that registers by SRP whatever matter.js publishes by mDNS.
//
// Usage: node device.mjs STATE_DIR ADDRESS SRP_LOADGEN REGISTRAR

import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { Bytes, DnsRecordType, Environment, ServerNode } from "@matter/main";
import { OnOffLightDevice } from "@matter/main/devices/on-off-light";
import { MdnsService } from "@matter/main/protocol";

/** @import { DnsRecord } from "@matter/main" */

const [stateDir, address, loadgen, registrar] = process.argv.slice(2);
// A Thread device is named after its extended address.
const HOST = "8E1F4A7C52D9B036";

/**
 * Describes one instance as a table of the load generator's profiles.
 *
 * @param {DnsRecord<any>[]} records
 */
function serviceTable(records) {
  const srv = records.find((record) => record.recordType === DnsRecordType.SRV);
  const txt = records.find((record) => record.recordType === DnsRecordType.TXT);
  if (srv === undefined || txt === undefined) {
    throw new Error("an instance lacks its SRV or TXT record");
  }
  const [instance, service, protocol] = srv.name.split(".");
  const subtypePointers = records.filter((record) => record.value === srv.name && record.name.includes("._sub."));
  const fields = {
    type: `${service}.${protocol}`,
    instance,
    port: srv.value.port,
    subtypes: subtypePointers.map((record) => record.name.split(".")[0]),
    txt: txt.value.map(Bytes.toString),
  };
  const lines = Object.entries(fields).map(([key, value]) => `${key} = ${JSON.stringify(value)}`);
  return { type: fields.type, text: ["[[service]]", ...lines].join("\n") };
}

/** @type {Map<string, ReturnType<typeof serviceTable>>} */
const services = new Map();

/** Replaces all that the device has registered with its present services. */
function registerBySrp() {
  const tables = [...services.values()];
  const flags = ["--server", registrar, "--key", `${stateDir}/srp.pem`, "--host", HOST, "--address", address];
  if (tables.length > 0) {
    writeFileSync(`${stateDir}/profile.toml`, tables.map((table) => table.text).join("\n"));
    flags.push("--profile", `${stateDir}/profile.toml`);
  }
  execFileSync(loadgen, ["register", ...flags]);
  console.log("registered", ...tables.map((table) => table.type));
}

Environment.default.vars.set("storage.path", stateDir);
const { server } = await Environment.default.load(MdnsService);
const registerByMdns = server.register.bind(server);
server.register = async (name, recordsFor) => {
  const registration = await registerByMdns(name, recordsFor);
  services.set(name, serviceTable(recordsFor("eth0", { mac: "", ipV4: [], ipV6: [] }, HOST)));
  registerBySrp();
  const withdraw = () => {
    services.delete(name);
    registerBySrp();
    return registration.withdraw();
  };
  return { ...registration, withdraw };
};

const node = await ServerNode.create({
  id: "device",
  commissioning: { passcode: 20202021, discriminator: 3840 },
  // This differs at each address, so a controller cannot take it from what it stored earlier.
  basicInformation: { productLabel: `up at ${address}` },
});
await node.add(OnOffLightDevice);
await node.run();
