// This is compiled and never run. Each expected error shows that a type is not `any`.
import { connect } from "..";

export async function usage(): Promise<Buffer> {
  const agent = connect();
  const { csr } = await agent.call("PossessionService", "CreateCsr", { key: "company", subject: "CN=Sample" });
  // @ts-expect-error
  await agent.call("PossessionService", "CreateKey", {});
  // @ts-expect-error
  await agent.call("KeyService", "GetKey", { name: "company" });
  // @ts-expect-error
  (await agent.call("KeyService", "GetKey", { key: "company" })).chain;
  // @ts-expect-error
  await agent.createKey("company", "rsa1024");
  // @ts-expect-error
  await agent.verifyOrThrow("a.p7s", { contents: "a" });
  // @ts-expect-error
  await agent.extend("a.p7s", "lta");
  return agent.sign("company", csr, { attached: true });
}
