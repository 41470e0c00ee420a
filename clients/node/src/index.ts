/**
 * Client for a jitsuin signing agent.
 *
 *     const agent = connect();
 *     const signature = await agent.signFile("company", "contract.pdf");
 */

import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { readFile } from "node:fs/promises";
import { Connection } from "./connection";
import type { CallOptions, ConnectOptions } from "./connection";
import { BadInput, unreadable } from "./errors";
import type { Document } from "./generated/jitsuin/v1/Document";
import type { GetStatusResponse__Output as Status } from "./generated/jitsuin/v1/GetStatusResponse";
import type { Key__Output as Key } from "./generated/jitsuin/v1/Key";
import type { KeyType__Output as KeyType } from "./generated/jitsuin/v1/KeyType";
import type { ListKeysResponse__Output as KeyList } from "./generated/jitsuin/v1/ListKeysResponse";
import type { SignOptions as SignOptionsMessage } from "./generated/jitsuin/v1/SignOptions";

export { AlreadyExists, BadInput, errorFromMessage, Indeterminate, InvalidSignature, JitsuinError } from "./errors";
export { NotFound, OutcomeUnknown, Overloaded, PinError, Refused, Unavailable, Unsuitable } from "./errors";
export type { Method, Request, Response, Service } from "./api";
export type { CallOptions, ConnectOptions, Key, KeyList, KeyType, Status };

/** The fields of SignOptions in signing.proto. */
export type SignOptions = Omit<SignOptionsMessage, "key"> & CallOptions;

const GENERATION_MS = 360_000;

/** A connection to an agent, made by `connect`. `call` and `stream` reach every service. */
export class Agent extends Connection {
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
    return this.#sign(key, await digestOf([document], options), async () => document, options);
  }

  /** The same for a file, which for a detached signature need not fit in memory. */
  async signFile(key: string, path: string | URL, options: SignOptions = {}): Promise<Buffer> {
    const whole = () => readFile(path).catch((cause) => Promise.reject(unreadable(path, cause)));
    if (options.attached) return this.sign(key, await whole(), options);
    return this.#sign(key, await digestOf(chunksOf(path), options), whole, options);
  }

  async #sign(key: string, digest: Document, whole: () => Promise<Uint8Array>, options: SignOptions) {
    const { signal, timeoutMs, ...fields } = options;
    const send = (document: Document) => {
      const request = { options: { ...fields, key }, item: { documents: [document] } };
      return this.call("SigningService", "Sign", request, { signal, timeoutMs });
    };
    const { signature, contentOffset } = await send(digest).catch(async (error) => {
      if (error.reason !== "CONTENT_NEEDED") throw error;
      return send({ data: await whole() });
    });
    if (contentOffset === undefined) return signature;
    return Buffer.concat([signature.subarray(0, contentOffset), await whole(), signature.subarray(contentOffset)]);
  }
}

/** Opens a connection, which is first used by the first call. */
export function connect(options?: ConnectOptions): Agent {
  return new Agent(options);
}

async function* chunksOf(path: string | URL): AsyncIterable<Uint8Array> {
  try {
    yield* createReadStream(path);
  } catch (cause) {
    throw unreadable(path, cause);
  }
}

async function digestOf(
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  { hash, signal }: SignOptions,
): Promise<Document> {
  const algorithm = !hash || hash === "HASH_ALGORITHM_UNSPECIFIED" ? "HASH_ALGORITHM_SHA256" : hash;
  const name = /^HASH_ALGORITHM_(SHA256|SHA384|SHA512)$/.exec(String(algorithm))?.[1];
  if (!name) throw new BadInput("FIELD_INVALID", 'hash must be a name such as "HASH_ALGORITHM_SHA384".');
  const hasher = createHash(name);
  let size = 0;
  for await (const chunk of chunks) {
    signal?.throwIfAborted();
    hasher.update(chunk);
    size += chunk.length;
  }
  return { digest: { algorithm, value: hasher.digest() }, size };
}
