// tests/client/test_node.py starts the agent and a time-stamp authority, and has other programs judge the results.
const assert = require("node:assert/strict");
const { existsSync, readdirSync, readFileSync, writeFileSync } = require("node:fs");
const { test } = require("node:test");
const jitsuin = require("..");

process.chdir(process.env.WORK);
const failure = (promise) => promise.then(() => assert.fail("It did not throw."), (error) => error);
const kindOf = (error) => [error.name, error.reason];

function withAgent(name, body) {
  test(name, async () => {
    const agent = jitsuin.connect();
    await body(agent).finally(() => agent.close());
  });
}

withAgent("only a valid file gets past verifyOrThrow", async (agent) => {
  const content = Buffer.from("order");
  const signature = await agent.sign("president", content, { hash: "HASH_ALGORITHM_SHA512" });
  assert.equal((await agent.verifyOrThrow(signature, { content })).verdict, jitsuin.Verdict.VALID);

  const forged = { content: Buffer.from("forged") };
  assert.equal((await agent.verify(signature, forged)).verdict, jitsuin.Verdict.INVALID);
  const invalid = await failure(agent.verifyOrThrow(signature, forged));
  assert.deepEqual(kindOf(invalid), ["InvalidSignature", invalid.report.signatures[0].problems[0].reason]);
  assert.deepEqual(kindOf(await failure(agent.verifyOrThrow(signature))), ["Indeterminate", "CONTENT_MISSING"]);
  const untrusted = await failure(agent.verifyOrThrow(signature, { content, trust: ["stranger.der"] }));
  assert.deepEqual(kindOf(untrusted), ["Indeterminate", "CERTIFICATE_UNTRUSTED"]);
  const late = await failure(agent.verifyOrThrow(signature, { content, at: new Date("2090-01-01T00:00:00.5Z") }));
  assert.equal(late.report.verifiedAt.nanos, 5e8);
  assert.deepEqual(kindOf(await failure(agent.verify(signature, { ofline: true }))), ["BadInput", "FIELD_INVALID"]);
});

withAgent("signs and extends a PDF that is too large for one message", async (agent) => {
  const signed = await agent.signPdf("president", "large.pdf", "large.signed.pdf", { pdf: { pades: true } });
  assert.equal(signed.level, "SIGNATURE_LEVEL_BES");
  const extended = await agent.extendFile("large.signed.pdf", "SIGNATURE_LEVEL_T", "large.signed.pdf", { force: true });
  assert.equal(extended.level, "SIGNATURE_LEVEL_T");
  await agent.verifyOrThrow("large.signed.pdf");
});

withAgent("signs XML with an attachment, and extends CAdES", async (agent) => {
  await agent.signXml("president", ["order.xml", "large.pdf"], "order.signed.xml");
  await agent.verifyOrThrow("order.signed.xml", { content: ["large.pdf"] });
  const signature = await agent.signFile("president", "order.xml");
  const stamped = await agent.extend(signature, "SIGNATURE_LEVEL_T", { content: "order.xml" });
  assert.equal((await agent.verifyOrThrow(stamped, { content: "order.xml" })).signatures[0].timestamps.length, 1);
});

withAgent("time-stamps a file and a large PDF, and buys nothing for an output that is taken", async (agent) => {
  writeFileSync("order.xml.tsr", await agent.timestamp("order.xml", { reference: "node" }));
  await agent.verifyOrThrow("order.xml.tsr", { content: "order.xml" });
  assert.equal((await failure(agent.verifyOrThrow("order.xml.tsr", { content: "large.pdf" }))).name, "InvalidSignature");
  const stamp = () => agent.timestampPdf("large.pdf", "large.stamped.pdf", { reference: "node" });
  await stamp();
  assert.equal((await agent.verifyOrThrow("large.stamped.pdf")).timestamps.length, 1);
  assert.equal((await failure(stamp())).reason, "FILE_EXISTS");
});

withAgent("replaces no file by accident, and leaves none after a failure", async (agent) => {
  writeFileSync("taken.xml", "mine");
  const sign = (output, options) => failure(agent.signXml("president", "order.xml", output, options));
  assert.deepEqual(kindOf(await sign("taken.xml")), ["AlreadyExists", "FILE_EXISTS"]);
  assert.deepEqual(kindOf(await sign("./order.xml", { force: true })), ["BadInput", "FILE_UNWRITABLE"]);
  assert.deepEqual(kindOf(await sign("no/folder.xml")), ["BadInput", "FILE_UNWRITABLE"]);
  assert.ok((await failure(agent.signPdf("president", "order.xml", "wrong.pdf"))) instanceof jitsuin.BadInput);
  assert.equal((await failure(agent.signPdf("president", "absent.pdf", "wrong.pdf"))).reason, "FILE_UNREADABLE");
  assert.deepEqual([readFileSync("taken.xml", "utf8"), existsSync("wrong.pdf")], ["mine", false]);
  assert.deepEqual(readdirSync(".").filter((name) => name.startsWith(".")), []);
});
