/** SigningService: one signature, over digests where they will do. */

import { randomUUID } from "node:crypto";
import type { CallOptions, Connection } from "./connection";
import { chunksOf, collect, offering, outgoing, withChunks } from "./documents";
import type { Need, Outgoing, Source } from "./documents";
import { BadInput, Unavailable } from "./errors";
import type { Document } from "./generated/jitsuin/v1/Document";
import type { ExtendSummary__Output } from "./generated/jitsuin/v1/ExtendSummary";
import type { SignOptions as SignOptionsMessage } from "./generated/jitsuin/v1/SignOptions";
import type { SignStreamRequest } from "./generated/jitsuin/v1/SignStreamRequest";
import { Receiver } from "./output";
import type { Sink } from "./output";

/** The fields of SignOptions in signing.proto. */
export type SignOptions = Omit<SignOptionsMessage, "key" | "keepUnfinished"> & CallOptions;
/** The level that a signature has, and the agent's warnings. */
export type Summary = Pick<ExtendSummary__Output, "level" | "warnings">;

const MAX_UNSTREAMED = 4 << 20;

/** With a `contentOffset`, what went to `sink` lacks the document, which belongs at that place. */
export async function sign(
  connection: Connection,
  key: string,
  documents: [string, Source][],
  { signal, timeoutMs, ...fields }: SignOptions,
  sink: Sink,
): Promise<Summary & { contentOffset?: number }> {
  const options = { ...fields, key, requestId: fields.requestId || randomUUID(), keepUnfinished: true };
  const inside = countInside(fields, documents.length);

  return connection.withinDeadline(signal, (signal) => offering(firstNeed(fields), (need) => attempt(need, signal)));

  async function attempt(need: Need, signal?: AbortSignal) {
    const sent: Outgoing[] = [];
    for (const [name, source] of documents) {
      sent.push(await outgoing(source, sent.length < inside ? [] : need, name, signal));
    }
    const call = { signal, timeoutMs: timeoutMs ?? connection.timeoutFor(sent, Boolean(fields.level)) };
    const isSmall = sent.reduce((sum, { streamedSize }) => sum + streamedSize, 0) <= MAX_UNSTREAMED;
    const receiver = new Receiver(sink);
    const receive = async () => {
      for await (const part of isSmall ? single(sent, call) : streamed(sent, call)) {
        const { signature, contentOffset: at, continues, level, warnings, error } = part;
        await receiver.take(signature, error);
        if (continues) continue;
        if (!error) return { level, warnings, contentOffset: at };
        if (at === undefined) throw receiver.failure(error);
        const document = await collect(chunksOf(documents[0][1]));
        throw receiver.failure(error, (file) => Buffer.concat([file.subarray(0, at), document, file.subarray(at)]));
      }
      throw new Unavailable("AGENT_LOST", "The agent ended the stream before the signature was complete.");
    };
    // A single call has had its retries by the time it fails.
    return connection.repeating(receive, () => !isSmall && !fields.pin && receiver.isUntouched, signal);
  }

  async function* single(sent: Outgoing[], call: CallOptions) {
    const inline = async ({ source, messages }: Outgoing): Promise<Document[]> =>
      messages[0].digest ? messages : [{ name: messages[0].name, data: await collect(chunksOf(source)) }];
    const item = { documents: (await Promise.all(sent.map(inline))).flat() };
    yield { ...(await connection.call("SigningService", "Sign", { options, item }, call)), continues: false };
  }

  async function* streamed(sent: Outgoing[], call: CallOptions) {
    const item = { documents: sent.flatMap((document) => document.messages) };
    const first: SignStreamRequest[] = [{ options }, { items: { items: [item] } }];
    for await (const { results } of connection.stream("SigningService", "SignStream", withChunks(first, sent), call)) {
      yield* results;
    }
  }
}

/** How many of the documents the agent puts in the result, and so needs whole. */
function countInside({ format, xml, attached }: SignOptions, count: number): number {
  if (format === "SIGNATURE_FORMAT_PDF") return count;
  if (format !== "SIGNATURE_FORMAT_XADES" || xml?.packaging === "XML_PACKAGING_DETACHED") return 0;
  return attached || xml?.packaging === "XML_PACKAGING_ENVELOPING" ? count : 1;
}

function firstNeed({ hash }: SignOptions): Need {
  if (!hash || hash === "HASH_ALGORITHM_UNSPECIFIED") return ["sha256"];
  const name = /^HASH_ALGORITHM_(SHA256|SHA384|SHA512)$/.exec(String(hash))?.[1];
  if (!name) throw new BadInput("FIELD_INVALID", 'hash must be a name such as "HASH_ALGORITHM_SHA384".');
  return [name.toLowerCase()];
}
