// @ts-check
// Drives a gateway with node-redis: `client.cjs PORT tour|count`.
"use strict";

const assert = require("node:assert/strict");
const { createClient, WatchError } = require("redis");

/**
 * Connects without reconnecting, which would hide an error.
 * @param {2 | 3} RESP
 */
function connect(RESP) {
  const port = Number(process.argv[2]);
  return createClient({ RESP, socket: { host: "127.0.0.1", port, reconnectStrategy: false } }).connect();
}

/**
 * Uses each kind of reply once.
 * @param {2 | 3} version
 * @returns {Promise<void>}
 */
async function tour(version) {
  const [client, rival] = [await connect(version), await connect(version)];
  assert.equal(await client.flushAll(), "OK");
  assert.equal(await client.set("k", "é", { condition: "NX", expiration: { type: "EX", value: 1000 } }), "OK");
  assert.deepEqual(await client.mGet(["k", "none"]), ["é", null]);
  assert.deepEqual(await client.multi().incr("n").append("n", "0").get("n").exec(), [1, 2, "10"]);
  const keys = [];
  for await (const page of client.scanIterator({ COUNT: 1 })) keys.push(...page);
  assert.deepEqual(keys, ["k", "n"]);
  await client.watch("n");
  await rival.incr("n");
  await assert.rejects(client.multi().set("n", "0").exec(), WatchError);
  await assert.rejects(client.lPush("n", "element"), /unknown command/);
  assert.equal(await client.get("n"), "11");
  await Promise.all([client.close(), rival.close()]);
}

/**
 * Increments, ten at a time, until told to stop, and prints how often.
 * @returns {Promise<void>}
 */
async function count() {
  const client = await connect(3);
  console.error("counting");
  let increments = 0;
  while (!(await client.exists("stop"))) {
    increments += (await Promise.all(Array.from({ length: 10 }, () => client.incr("total")))).length;
  }
  console.log(String(increments));
  await client.close();
}

if (process.argv[3] === "tour") {
  tour(2).then(() => tour(3));
} else {
  count();
}
