/** SigningService: one signature, over digests where they will do. */

import type { CallOptions, Connection } from "./connection";
import { chunksOf, collect, offering, outgoing, withChunks } from "./documents";
import type { Need, Outgoing, Source } from "./documents";
import { BadInput, errorFromMessage, Unavailable } from "./errors";
import type { Document } from "./generated/jitsuin/v1/Document";
import type { ExtendSummary__Output } from "./generated/jitsuin/v1/ExtendSummary";
import type { SignOptions as SignOptionsMessage } from "./generated/jitsuin/v1/SignOptions";
import type { SignStreamRequest } from "./generated/jitsuin/v1/SignStreamRequest";
import type { Sink } from "./output";

/** The fields of SignOptions in signing.proto. */
export type SignOptions = Omit<SignOptionsMessage, "key"> & CallOptions;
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
  const options = { ...fields, key };
  const inside = countInside(fields, documents.length);

  return offering(firstNeed(fields), async (need) => {
    const sent: Outgoing[] = [];
    for (const [name, source] of documents) {
      sent.push(await outgoing(source, sent.length < inside ? [] : need, name, signal));
    }
    const call = { signal, timeoutMs: timeoutMs ?? connection.timeoutFor(sent, Boolean(fields.level)) };
    const isSmall = sent.reduce((sum, { streamedSize }) => sum + streamedSize, 0) <= MAX_UNSTREAMED;
    const results = isSmall ? single(sent, call) : streamed(sent, call);
    for await (const { signature, contentOffset, continues, level, warnings } of results) {
      await sink(signature);
      if (!continues) return { level, warnings, contentOffset };
    }
    throw new Unavailable("AGENT_LOST", "The agent ended the stream before the signature was complete.");
  });

  /** Unlike a stream, it is repeated after a passing failure. */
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
      for (const result of results) {
        if (result.error) throw errorFromMessage(result.error);
        yield result;
      }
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
