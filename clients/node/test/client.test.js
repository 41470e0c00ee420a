// tests/client/test_node.py starts the agent, runs this, and has OpenSSL judge the files left in WORK.
const assert = require("node:assert/strict");
const { X509Certificate, verify } = require("node:crypto");
const { writeFileSync } = require("node:fs");
const { join } = require("node:path");
const { test } = require("node:test");
const jitsuin = require("..");

const { WORK, TCP, DEAD, CLIENTS } = process.env;
const save = (name, data) => writeFileSync(join(WORK, name), data);
const remote = (client, more) => ({ address: TCP, credentials: join(CLIENTS, client), ...more });
const fails = (kind, reason) => (error) => {
  assert.deepEqual([error.constructor, error.reason], [kind, reason], error.message);
  return true;
};

function withAgent(name, options, body) {
  test(name, async () => {
    const agent = jitsuin.connect(options);
    await Promise.resolve(body(agent)).finally(() => agent.close());
  });
}

withAgent("finds the socket in JITSUIN_HOME", undefined, async (agent) => {
  const status = await agent.status();
  assert.deepEqual([status.caller, status.tokens[0].state], ["local", "TOKEN_STATE_READY"]);
});

withAgent("is answered in the language that it asks for", { language: "ja" }, async (agent) => {
  await assert.rejects(agent.getKey("absent"), { reason: "KEY_NOT_FOUND", message: /という鍵はありません/ });
  const stream = agent.stream("SigningService", "SignStream", [{ options: { key: "absent" } }]);
  await assert.rejects(stream.next(), { reason: "KEY_NOT_FOUND", message: /という鍵はありません/ });
});

withAgent("signs bytes and files over mutual TLS", remote("billing"), async (agent) => {
  const document = Buffer.from("請求書".repeat(50_000));
  save("document", document);
  save("bytes.p7s", await agent.sign("company", document));
  save("file.p7s", await agent.signFile("company", join(WORK, "document"), { hash: "HASH_ALGORITHM_SHA512" }));
  save("file.p7m", await agent.signFile("company", join(WORK, "document"), { attached: true }));
  assert.deepEqual((await agent.listKeys()).keys.map((key) => key.name), ["soft/company"]);
});

withAgent("makes a key, and reaches other services", undefined, async (agent) => {
  const key = await agent.createKey("node", "KEY_TYPE_P256");
  assert.equal((await agent.getKey("node")).fingerprint, key.fingerprint);
  await agent.call("PossessionService", "SelfSign", { key: "node", subject: "CN=Node" });
  await assert.rejects(agent.call("PossessionService", "SelfSign", { key: "node", subject: "CN=Other" }), /replace: true/);
  const nonce = Buffer.alloc(16, 7);
  const { signature } = await agent.call("PossessionService", "SignChallenge", { key: "node", nonce });
  const { publicKey } = new X509Certificate((await agent.exportCertificate("node"))[0]);
  assert.ok(verify("sha256", Buffer.concat([Buffer.from("jitsuin challenge v1\0"), nonce]), publicKey, signature));
  await assert.rejects(agent.createKey("node"), fails(jitsuin.AlreadyExists, "KEY_EXISTS"));
});

withAgent("streams a batch", remote("billing"), async (agent) => {
  const items = [{ documents: [{ data: Buffer.from("streamed") }] }, { documents: [] }];
  const requests = [{ options: { key: "company" } }, { items: { items } }];
  const results = [];
  for await (const response of agent.stream("SigningService", "SignStream", requests)) {
    results.push(...response.results);
  }
  save("streamed.p7s", results[0].signature);
  assert.ok(jitsuin.errorFromMessage(results[1].error) instanceof jitsuin.BadInput);

  const first = (given) => agent.stream("SigningService", "SignStream", given).next();
  await assert.rejects(first([{ options: { key: "secret" } }]), fails(jitsuin.NotFound, "KEY_NOT_FOUND"));
  async function* broken() {
    yield requests[0];
    throw new RangeError("the application's own");
  }
  await assert.rejects(first(broken()), RangeError);
  async function* endless() {
    for (yield requests[0]; ; ) yield requests[1];
  }
  for await (const _ of agent.stream("SigningService", "SignStream", endless())) break;
});

withAgent("throws errors by cause", remote("billing"), async (agent) => {
  await assert.rejects(agent.getKey("secret"), { name: "NotFound", reason: "KEY_NOT_FOUND", field: "key" });
  await assert.rejects(agent.createKey("more"), fails(jitsuin.Refused, "RIGHT_MISSING"));
  await assert.rejects(agent.signFile("company", join(WORK, "none")), fails(jitsuin.BadInput, "FILE_UNREADABLE"));
  await assert.rejects(agent.sign("company", "contract.pdf"), TypeError);
});

withAgent("refuses a misspelt field or value instead of dropping it", undefined, async (agent) => {
  const invalid = fails(jitsuin.BadInput, "FIELD_INVALID");
  await assert.rejects(agent.createKey("slip", "p384"), invalid);
  await assert.rejects(agent.sign("company", Buffer.alloc(1), { atached: true }), invalid);
  await assert.rejects(agent.sign("company", Buffer.alloc(1), { scheme: "rsa-pss" }), invalid);
  await assert.rejects(agent.sign("company", Buffer.alloc(1), { pin: "1234" }), invalid);
  await assert.rejects(agent.call("PossessionService", "SignChallenge", { key: "company", nonce: "text" }), invalid);
  await assert.rejects(agent.call("AgentService", "UnlockToken", { token: "none", seconds: "1h" }), invalid);
});

withAgent("is refused with a certificate that is not named", remote("stranger"), (agent) =>
  assert.rejects(agent.status(), fails(jitsuin.Refused, "CLIENT_UNKNOWN")),
);

withAgent("does not trust an agent of another CA", remote("foreign"), (agent) =>
  assert.rejects(agent.status(), fails(jitsuin.Unavailable, "TLS_FAILED")),
);

withAgent("waits out a rate limit, but never repeats a PIN", remote("slow"), async (agent) => {
  await Promise.all([agent.getKey("company"), agent.getKey("company")]);
  const request = { options: { key: "company", pin: { value: "0000" } }, item: { documents: [] } };
  const burst = await Promise.allSettled([1, 2].map(() => agent.call("SigningService", "Sign", request)));
  assert.ok(burst.some(({ reason }) => reason instanceof jitsuin.Overloaded && reason.retryAt instanceof Date));
});

withAgent("goes round a replica that is down", remote("billing", { address: `${DEAD},${TCP}` }), async (agent) => {
  assert.equal((await agent.status()).caller, "billing");
});

withAgent("says that nothing was done without an agent", remote("billing", { address: DEAD }), async (agent) => {
  await assert.rejects(agent.createKey("never"), fails(jitsuin.Unavailable, "AGENT_UNREACHABLE"));
  await assert.rejects(agent.status({ signal: AbortSignal.timeout(100) }), { name: "TimeoutError" });
});

test("has no TCP without credentials", () => {
  assert.throws(() => jitsuin.connect({ address: TCP }), fails(jitsuin.BadInput, "CREDENTIALS_MISSING"));
});
