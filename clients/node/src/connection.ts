/** Making calls: deadlines, retries of what is safe to repeat, and gRPC failures as errors by cause. */

import { randomUUID } from "node:crypto";
import { Readable } from "node:stream";
import type { Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { Metadata, status } from "@grpc/grpc-js";
import type { Client, ServiceError } from "@grpc/grpc-js";
import { definitionOf, isRepeatable, readErrorMessage, serialize } from "./api";
import type { Definition, Method, Request, Response, Service } from "./api";
import { defaultAddress, open } from "./channel";
import { BadInput, errorFromMessage, JitsuinError, OutcomeUnknown, Overloaded, Unavailable } from "./errors";

export interface ConnectOptions {
  /** A socket's path, "HOST:PORT" or any gRPC target. By default JITSUIN_AGENT, or the socket in JITSUIN_HOME. */
  address?: string;
  /** For TCP, a folder with ca.crt, tls.crt and tls.key. By default JITSUIN_CREDENTIALS. */
  credentials?: string;
  /** For each call and each retry; 60,000 by default. Time is added for outside services and large documents. */
  timeoutMs?: number;
  /** The most for one use of a method, with its retries. Nothing adds to it. None by default. */
  deadlineMs?: number;
  /** How often a call that is safe to repeat, and brings no PIN, is tried again. By default 6. */
  retries?: number;
  /** With "ja", the agent writes its errors, warnings and problems in Japanese. The locale plays no part. */
  language?: string;
}

export interface CallOptions {
  /** Aborting it cancels the call, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  timeoutMs?: number;
}

const NETWORK_MS = 120_000;
const SLOWEST_BYTES_PER_MS = 1000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const asItIs = (data: Buffer) => data;
const PASSING = /^(AGENT_UNREACHABLE|AGENT_LOST|AGENT_STOPPING|AUDIT_UNWRITABLE|TOKEN_)/;

export class Connection {
  readonly #address: string;
  readonly #client: Client;
  readonly #timeoutMs: number;
  readonly #deadlineMs: number;
  readonly #retries: number;
  readonly #metadata = new Metadata();

  constructor(options: ConnectOptions = {}) {
    const { address, credentials, timeoutMs = 60_000, deadlineMs = Infinity, retries = 6, language } = options;
    this.#address = address || defaultAddress();
    this.#client = open(this.#address, credentials);
    this.#timeoutMs = timeoutMs;
    this.#deadlineMs = deadlineMs;
    this.#retries = retries;
    if (language) this.#metadata.set("accept-language", language);
  }

  close(): void {
    this.#client.close();
  }

  /** The time to allow for sending documents and getting as much back, and for any calls that the agent makes. */
  timeoutFor(sent: { streamedSize: number }[], usesNetwork: boolean): number {
    const size = sent.reduce((sum, document) => sum + document.streamedSize, 0);
    return this.#timeoutMs + (usesNetwork ? NETWORK_MS : 0) + Math.ceil((2 * size) / SLOWEST_BYTES_PER_MS);
  }

  /** Calls any method that takes one request and gives one response. */
  async call<S extends Service, M extends Method<S>>(
    service: S,
    name: M,
    request: Request<S, M>,
    options: CallOptions = {},
  ): Promise<Response<S, M>> {
    const method = definitionOf(service, name);
    if (method.requestStream || method.responseStream) throw new TypeError(`${name} streams. Use stream().`);
    const data = serialize(method, name === "Sign" ? withRequestId(request) : request);
    const { signal, timeoutMs = this.#timeoutMs } = options;
    const attempt = (leftMs: number) => this.#attempt(method, data, { signal, timeoutMs: Math.min(timeoutMs, leftMs) });
    return this.repeating(attempt, () => isRepeatable(method) && !bringsPin(request), signal);
  }

  /** Runs `attempt` again after a passing failure, if that is `safe`. It is told what is left of the deadline. */
  async repeating<T>(attempt: (leftMs: number) => Promise<T>, safe: () => boolean, signal?: AbortSignal): Promise<T> {
    const end = Date.now() + this.#deadlineMs;
    for (let failures = 0; ; failures++) {
      const pause = Math.min(50 * 2 ** failures, 2000) * (1 + Math.random() / 4);
      try {
        return await attempt(end - Date.now());
      } catch (error) {
        const passing = error instanceof Overloaded || (error instanceof Unavailable && PASSING.test(error.reason));
        if (!passing || failures >= this.#retries || !safe() || Date.now() + pause >= end) throw error;
      }
      await sleep(pause, undefined, { signal }).catch(() => signal?.throwIfAborted());
    }
  }

  /** Holds work of several calls to one deadline, by a signal that also follows the caller's own. */
  async withinDeadline<T>(signal: AbortSignal | undefined, work: (signal?: AbortSignal) => Promise<T>): Promise<T> {
    if (this.#deadlineMs === Infinity) return work(signal);
    signal?.throwIfAborted();
    const both = new AbortController();
    const follow = () => both.abort(signal?.reason);
    const late = new Unavailable("AGENT_TIMEOUT", "The deadline passed before the work was done.");
    const timer = setTimeout(() => both.abort(late), Math.min(this.#deadlineMs, LONGEST_TIMER_MS));
    signal?.addEventListener("abort", follow);
    try {
      return await work(both.signal);
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", follow);
    }
  }

  /** Calls any method that streams, once. Leaving the loop early cancels the call. */
  async *stream<S extends Service, M extends Method<S>>(
    service: S,
    name: M,
    requests: Iterable<Request<S, M>> | AsyncIterable<Request<S, M>>,
    { signal, timeoutMs = this.#timeoutMs }: CallOptions = {},
  ): AsyncGenerator<Response<S, M>, void> {
    signal?.throwIfAborted();
    const method = definitionOf(service, name);
    const call = this.#client.makeBidiStreamRequest(method.path, asItIs, method.responseDeserialize, this.#metadata, {
      deadline: Date.now() + Math.min(timeoutMs, this.#deadlineMs),
    });
    async function* serialized() {
      for await (const request of requests) yield serialize(method, request);
    }
    const cancel = () => call.cancel();
    const source = Readable.from(serialized()).on("error", cancel);
    signal?.addEventListener("abort", cancel);
    // Cancelling emits an error, perhaps after the loop below has stopped listening.
    source.pipe(call as Writable).on("error", () => {});
    try {
      yield* call;
    } catch (failure) {
      signal?.throwIfAborted();
      throw source.errored ?? this.#explain(failure as ServiceError, method);
    } finally {
      signal?.removeEventListener("abort", cancel);
      source.destroy();
      cancel();
    }
  }

  #attempt(method: Definition, data: Buffer, { signal, timeoutMs = this.#timeoutMs }: CallOptions): Promise<any> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const cancel = () => call.cancel();
      const call = this.#client.makeUnaryRequest(
        method.path,
        asItIs,
        method.responseDeserialize,
        data,
        this.#metadata,
        { deadline: Date.now() + timeoutMs },
        (failure, response) => {
          signal?.removeEventListener("abort", cancel);
          if (!failure) resolve(response);
          else reject(signal?.aborted ? signal.reason : this.#explain(failure, method));
        },
      );
      signal?.addEventListener("abort", cancel);
    });
  }

  #explain({ code, details = "", metadata }: ServiceError, method: Definition): JitsuinError {
    const [trailer] = metadata?.get("jitsuin-error-bin") ?? [];
    if (Buffer.isBuffer(trailer)) return errorFromMessage(readErrorMessage(trailer));
    const agent = `agent at ${this.#address}`;
    if (code === status.UNIMPLEMENTED) {
      return new Unavailable("AGENT_TOO_OLD", `The ${agent} lacks this call. Upgrade it.`);
    }
    if (code === status.RESOURCE_EXHAUSTED && details.includes("larger than max")) {
      return new BadInput("TOO_LARGE", `A message is too large: ${details}`);
    }
    // gRPC has no code for a call that never left, only these words.
    if (code === status.UNAVAILABLE && /No connection established|Name resolution failed/.test(details)) {
      return /verify|self.signed|does not match|certificate has expired|issuer cert/i.test(details)
        ? new Unavailable("TLS_FAILED", `The certificate of the ${agent} is not trusted. (${details})`)
        : new Unavailable("AGENT_UNREACHABLE", `No agent answers at ${this.#address}. (${details})`);
    }
    const [reason, message] =
      code === status.DEADLINE_EXCEEDED
        ? ["AGENT_TIMEOUT", `The ${agent} did not answer in time.`]
        : ["AGENT_LOST", `The call to the ${agent} was cut off (${details}).`];
    return isRepeatable(method)
      ? new Unavailable(reason, message)
      : new OutcomeUnknown(reason, `${message} It may or may not have done the work: check first.`);
  }
}

/** So that a retry gets the first signature. */
function withRequestId(request: any): unknown {
  const options = request?.options;
  return options && !options.requestId ? { ...request, options: { ...options, requestId: randomUUID() } } : request;
}

/** A request that brings a PIN may spend only one try. */
function bringsPin(request: any): boolean {
  return Boolean(request.pin ?? request.options?.pin);
}
