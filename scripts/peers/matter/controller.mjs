// A Matter controller that does one thing, prints the outcome and exits. It logs to standard error.
//
// Usage: node controller.mjs STATE_DIR commission|read SECONDS
//
// matter.js downloads certificates and updates only for a node with DclBehavior or an OTA provider. This has neither.

import { setTimeout } from "node:timers/promises";
import { ControllerBehavior, DiscoveryError, Environment, Logger, Seconds, ServerNode } from "@matter/main";
import { BasicInformationClient } from "@matter/main/behaviors/basic-information";

const [stateDir, command, patience] = process.argv.slice(2);
const timeout = Seconds(Number(patience));

/** @param {ServerNode} controller */
async function commission(controller) {
  try {
    await controller.peers.commission({ passcode: 20202021, discriminator: 3840, timeout, autoSubscribe: false });
    return "commissioned";
  } catch (error) {
    if (error instanceof DiscoveryError && controller.peers.size === 0) {
      return "not found";
    }
    throw error;
  }
}

/** @param {ServerNode} controller */
async function read(controller) {
  const [device] = controller.peers;
  const label = device.getStateOf(BasicInformationClient, ["productLabel"]).then((state) => state.productLabel);
  return Promise.race([label, setTimeout(timeout, "not found", { ref: false })]);
}

Logger.destinations.default.write = (text) => console.error(text);
Environment.default.vars.set("storage.path", stateDir);
const controller = await ServerNode.create(ServerNode.RootEndpoint.with(ControllerBehavior), { id: "controller" });
await controller.start();
console.log(await (command === "commission" ? commission(controller) : read(controller)));
await controller.close();
