/**
 * Client for a jitsuin signing agent.
 *
 *     const agent = connect();
 *     const signature = await agent.signFile("company", "contract.pdf");
 */

import type { CallOptions, ConnectOptions } from "./connection";
import { byName, chunksOf, collect } from "./documents";
import type { Documents, Source } from "./documents";
import type { GetStatusResponse__Output as Status } from "./generated/jitsuin/v1/GetStatusResponse";
import type { Key__Output as Key } from "./generated/jitsuin/v1/Key";
import type { KeyType__Output as KeyType } from "./generated/jitsuin/v1/KeyType";
import type { ListKeysResponse__Output as KeyList } from "./generated/jitsuin/v1/ListKeysResponse";
import type { VerificationReport__Output as Report } from "./generated/jitsuin/v1/VerificationReport";
import { toBuffer, toFile } from "./output";
import type { OutputOptions, Sink } from "./output";
import { PossessionCalls } from "./possession";
import { sign } from "./signing";
import type { SignOptions, Summary } from "./signing";
import { timestamp } from "./timestamp";
import type { TimestampOptions } from "./timestamp";
import { extend, requireValid, verify } from "./verification";
import type { ExtendOptions, Level, VerifyOptions } from "./verification";

export { AlreadyExists, BadInput, errorFromMessage, Indeterminate, InvalidSignature, JitsuinError } from "./errors";
export { NotFound, OutcomeUnknown, Overloaded, PinError, Refused, Unavailable, Unsuitable } from "./errors";
export { answerToJson } from "./possession";
export type { Approval } from "./approvals";
export type { Answer } from "./possession";
export type { Method, Request, Response, Service } from "./api";
export type { CallOptions, ConnectOptions, Key, KeyList, KeyType, Status, TimestampOptions };
export type { Documents, ExtendOptions, Level, OutputOptions, Report, SignOptions, Source, Summary, VerifyOptions };

/** The values of a report's `verdict`. Compare with them: as a bare string, even INVALID is true. */
export const Verdict = {
  VALID: "VERDICT_VALID",
  INVALID: "VERDICT_INVALID",
  INDETERMINATE: "VERDICT_INDETERMINATE",
} as const;

const GENERATION_MS = 360_000;

/** A connection to an agent, made by `connect`. `call` and `stream` reach every service. */
export class Agent extends PossessionCalls {
  /** The agent's version, its tokens, and when each certificate expires. */
  status(options?: CallOptions): Promise<Status> {
    return this.call("AgentService", "GetStatus", {}, options);
  }

  listKeys(options?: CallOptions): Promise<KeyList> {
    return this.call("KeyService", "ListKeys", {}, options);
  }

  async getKey(key: string, options?: CallOptions): Promise<Key> {
    return (await this.call("KeyService", "GetKey", { key }, options)).key!;
  }

  /** Generates a key inside the token, RSA-2048 by default. It can never be exported. */
  async createKey(name: string, type?: KeyType, options?: CallOptions): Promise<Key> {
    return (await this.call("KeyService", "CreateKey", { name, type }, { timeoutMs: GENERATION_MS, ...options })).key!;
  }

  /** The key's certificate and then its issuers, in DER. */
  async exportCertificate(key: string, options?: CallOptions): Promise<Buffer[]> {
    return (await this.call("KeyService", "ExportCertificate", { key }, options)).chain;
  }

  /** A CAdES signature in DER, detached by default. The agent gets only the digest, unless the options need more. */
  async sign(key: string, document: Uint8Array, options: SignOptions = {}): Promise<Buffer> {
    if (!(document instanceof Uint8Array)) throw new TypeError("Pass the document's bytes, or use signFile().");
    return this.#sign(key, document, options);
  }

  /** The same for a file, which for a detached signature need not fit in memory. */
  async signFile(key: string, path: string | URL, options: SignOptions = {}): Promise<Buffer> {
    // The document goes into an attached signature here, and must still be what was hashed.
    return this.#sign(key, options.attached ? await collect(chunksOf(path)) : path, options);
  }

  /** Signs a PDF, and writes the signed PDF to `output`. Neither need fit in memory. */
  signPdf(key: string, pdf: Source, output: string | URL, options: SignOptions & OutputOptions = {}): Promise<Summary> {
    return this.#signTo(key, pdf, output, { ...options, format: "SIGNATURE_FORMAT_PDF" });
  }

  /** Writes one XML signature over all the documents to `output`. By default it goes into the first. */
  signXml(
    key: string,
    documents: Documents,
    output: string | URL,
    options: SignOptions & OutputOptions = {},
  ): Promise<Summary> {
    return this.#signTo(key, documents, output, { ...options, format: "SIGNATURE_FORMAT_XADES" });
  }

  /** Returns only if the file is valid. Otherwise it throws InvalidSignature or Indeterminate, with the `report`. */
  async verifyOrThrow(signature: Source, options: VerifyOptions = {}): Promise<Report> {
    return requireValid(await this.verify(signature, options));
  }

  /** The report, whatever it says. To accept a file, use `verifyOrThrow`. */
  verify(signature: Source, options: VerifyOptions = {}): Promise<Report> {
    return verify(this, signature, options);
  }

  /** The signature at a higher level. Asking for A or LTA again renews its archive time-stamp. */
  async extend(signature: Source, level: Level, options: ExtendOptions = {}): Promise<Buffer> {
    return toBuffer((sink) => extend(this, signature, level, options, sink).then(emitWarnings));
  }

  /** The same, written to `output`, which with `force` may be the signature's own file. */
  async extendFile(
    signature: Source,
    level: Level,
    output: string | URL,
    { force, ...options }: ExtendOptions & OutputOptions = {},
  ): Promise<Summary> {
    const documents = byName(options.content).map(([, source]) => source);
    return toFile(output, documents, force, (sink) => extend(this, signature, level, options, sink));
  }

  /** Buys a time-stamp, which takes no key, and gives a TimeStampResp (RFC 3161). The agent gets only the digest. */
  timestamp(document: Source, options: TimestampOptions = {}): Promise<Buffer> {
    return toBuffer((sink) => timestamp(this, document, { ...options, intoPdf: false }, sink));
  }

  /** Buys a document time-stamp for a PDF, and writes the stamped PDF to `output`. */
  timestampPdf(pdf: Source, output: string | URL, given: TimestampOptions & OutputOptions = {}): Promise<void> {
    const { force, ...options } = given;
    return toFile(output, [pdf], force, (sink) => timestamp(this, pdf, { ...options, intoPdf: true }, sink));
  }

  async #sign(key: string, document: Source, options: SignOptions): Promise<Buffer> {
    let at: number | undefined;
    const signature = await toBuffer(async (sink) => {
      const summary = await sign(this, key, byName(document), options, sink);
      emitWarnings(summary);
      at = summary.contentOffset;
    });
    if (at === undefined) return signature;
    return Buffer.concat([signature.subarray(0, at), document as Uint8Array, signature.subarray(at)]);
  }

  async #signTo(key: string, given: Documents, output: string | URL, all: SignOptions & OutputOptions) {
    const { force, ...options } = all;
    const documents = byName(given);
    const inputs = documents.map(([, source]) => source);
    const work = (sink: Sink) => sign(this, key, documents, options, sink);
    const { level, warnings } = await toFile(output, inputs, force, work);
    return { level, warnings };
  }
}

/** Opens a connection, which is first used by the first call. */
export function connect(options?: ConnectOptions): Agent {
  return new Agent(options);
}

/** For a method that returns only bytes, and so has no other place for a certificate that is about to expire. */
function emitWarnings({ warnings }: Summary): void {
  for (const { message, reason } of warnings) process.emitWarning(message, "JitsuinWarning", reason);
}
