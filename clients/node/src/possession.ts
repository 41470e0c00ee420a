/** Certificate requests, login challenges, and checking the certificate behind one. */

import { ApprovalCalls } from "./approvals";
import type { CallOptions } from "./connection";
import { chunksOf, collect } from "./documents";
import type { Source } from "./documents";
import { BadInput, Unavailable } from "./errors";
import type { CreateCsrRequest } from "./generated/jitsuin/v1/CreateCsrRequest";
import type { SignChallengeRequest } from "./generated/jitsuin/v1/SignChallengeRequest";
import type { SignChallengeResponse__Output as Answer } from "./generated/jitsuin/v1/SignChallengeResponse";
import type { VerificationReport__Output as Report } from "./generated/jitsuin/v1/VerificationReport";
import { withTrust } from "./verification";
import type { VerifyOptions } from "./verification";

export type { Answer };
type CheckOptions = Omit<VerifyOptions, "content" | "password">;

/** The agent may have to ask CAs. */
const VERIFYING_MS = 180_000;

export class PossessionCalls extends ApprovalCalls {
  /** A PKCS#10 request in DER. */
  async createCsr(
    key: string,
    subject: string,
    { signal, timeoutMs, ...fields }: Omit<CreateCsrRequest, "key" | "subject"> & CallOptions = {},
  ): Promise<Buffer> {
    return (await this.call("PossessionService", "CreateCsr", { ...fields, key, subject }, { signal, timeoutMs })).csr;
  }

  /** Answers a login challenge. `audience` is the name of the server that you are talking to. */
  async signChallenge(
    key: string,
    nonce: Uint8Array,
    { signal, timeoutMs, ...fields }: Omit<SignChallengeRequest, "key" | "nonce"> & CallOptions = {},
  ): Promise<Answer> {
    const request = { ...fields, key, nonce };
    const answer = await this.call("PossessionService", "SignChallenge", request, { signal, timeoutMs });
    if (fields.audience && answer.audience !== fields.audience) {
      throw new Unavailable("AGENT_TOO_OLD", "The agent cannot sign a challenge for an audience. Upgrade it.");
    }
    return answer;
  }

  /** Checks an answer, or its JSON text, against your nonce and your server's name. Act on the report's `verdict`. */
  async verifyChallenge(
    answer: Answer | string,
    nonce: Uint8Array,
    { signal, timeoutMs = VERIFYING_MS, ...options }: CheckOptions & { audience?: string } = {},
  ): Promise<Report> {
    const sent = typeof answer === "string" ? answerFromJson(answer) : answer;
    const request = { ...(await withTrust(options)), nonce, answer: sent };
    return (await this.call("PossessionService", "VerifyChallenge", request, { signal, timeoutMs })).report!;
  }

  /** Judges a certificate as a signer's is judged. The file may also hold its issuers. Act on the report's `verdict`. */
  async verifyCertificate(file: Source, { signal, timeoutMs = VERIFYING_MS, ...options }: CheckOptions = {}): Promise<Report> {
    const request = { ...(await withTrust(options)), file: await collect(chunksOf(file)) };
    return (await this.call("InspectionService", "VerifyCertificate", request, { signal, timeoutMs })).report!;
  }
}

/** The answer as `jitsuin challenge --json` prints it, for a server in any language. */
export function answerToJson(answer: Answer): string {
  const base64 = (bytes: Buffer) => bytes.toString("base64");
  return JSON.stringify({
    signature: base64(answer.signature),
    algorithm_identifier: base64(answer.algorithmIdentifier),
    chain: answer.chain.map(base64),
    public_key: base64(answer.publicKey),
    audience: answer.audience,
  });
}

function answerFromJson(text: string): Answer {
  const string = (value: unknown = "") => {
    if (typeof value !== "string") throw new TypeError();
    return value;
  };
  const bytes = (value: unknown) => Buffer.from(string(value), "base64");
  try {
    const found = JSON.parse(text.replace(/^\uFEFF/, ""));
    return {
      signature: bytes(found.signature),
      algorithmIdentifier: bytes(found.algorithm_identifier ?? found.algorithmIdentifier),
      chain: (found.chain ?? []).map(bytes),
      publicKey: bytes(found.public_key ?? found.publicKey),
      audience: string(found.audience ?? ""),
      warnings: [],
    };
  } catch {
    const message = "The answer is not the JSON that `jitsuin challenge --json` prints.";
    throw new BadInput("ANSWER_MALFORMED", message, { field: "answer" });
  }
}
