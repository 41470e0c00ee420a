// tests/client/test_node.py starts an agent whose key `seal` has the approver `manager`, and runs this.
const assert = require("node:assert/strict");
const { readFileSync, writeFileSync } = require("node:fs");
const { join } = require("node:path");
const { test } = require("node:test");
const jitsuin = require("..");

const { WORK, TCP, CLIENTS } = process.env;

test("an approval lets a document be signed once", async (t) => {
  const [clerk, manager] = [jitsuin.connect(), jitsuin.connect({ address: TCP, credentials: join(CLIENTS, "manager") })];
  t.after(() => [clerk, manager].forEach((agent) => agent.close()));
  const [path, lease] = [join(WORK, "lease.txt"), Buffer.from("lease")];
  writeFileSync(path, lease);

  const { id } = await clerk.requestApproval("seal", path, { note: "押印申請" });
  const [waiting] = await manager.listApprovals();
  assert.deepEqual([waiting.id, waiting.note, waiting.documents[0].name], [id, "押印申請", "lease.txt"]);
  await assert.rejects(manager.grantApproval(id, Buffer.from("loan")), { reason: "APPROVAL_MISMATCH" });
  await manager.grantApproval(id, [lease]);
  await clerk.signFile("seal", path, { approval: id, reference: "INV-1", hash: "HASH_ALGORITHM_SHA512" });
  await assert.rejects(clerk.sign("seal", lease, { approval: id }), { reason: "APPROVAL_SPENT" });
  const again = await clerk.requestApproval("seal", lease);
  assert.equal((await manager.denyApproval(again.id)).state, "APPROVAL_STATE_DENIED");
});

test("answers and certificates are checked", async (t) => {
  const agent = jitsuin.connect();
  t.after(() => agent.close());
  const [nonce, audience, [certificate]] = [Buffer.alloc(16), "shop", await agent.exportCertificate("company")];
  const trust = [certificate];
  const verdict = async (answer, options) => (await agent.verifyChallenge(answer, nonce, { trust, ...options })).verdict;

  const answer = await agent.signChallenge("company", nonce, { audience });
  assert.equal(await verdict(answer, { audience }), "VERDICT_VALID");
  assert.equal(await verdict(answer, { audience: "bank" }), "VERDICT_INVALID");
  assert.equal(await verdict(readFileSync(join(WORK, "command.json"), "utf8")), "VERDICT_VALID");
  await assert.rejects(verdict('{"signature": 1}'), { reason: "ANSWER_MALFORMED" });
  await assert.rejects(verdict(answer, { audiense: audience }), { reason: "FIELD_INVALID" });
  writeFileSync(join(WORK, "node.json"), jitsuin.answerToJson(answer));

  assert.equal((await agent.verifyCertificate(certificate, { trust })).verdict, "VERDICT_VALID");
  assert.equal((await agent.verifyCertificate(certificate)).verdict, "VERDICT_INDETERMINATE");
  const csr = await agent.createCsr("company", "CN=Sample", { subjectAltNames: ["DNS:sign.example.com"] });
  assert.ok(csr.includes("sign.example.com"));
});
