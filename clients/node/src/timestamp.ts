/** TimestampService. Each stamp is paid for, so a call is never repeated once the agent may have bought one. */

import type { CallOptions, Connection } from "./connection";
import { offering, outgoing, withChunks } from "./documents";
import type { Source } from "./documents";
import type { TimestampStart } from "./generated/jitsuin/v1/TimestampStart";
import type { Sink } from "./output";

/** The fields of TimestampStart in timestamp.proto. */
export type TimestampOptions = Omit<TimestampStart, "document" | "intoPdf"> & CallOptions;

export function timestamp(
  connection: Connection,
  source: Source,
  { signal, timeoutMs, ...fields }: TimestampOptions & { intoPdf: boolean },
  sink: Sink,
): Promise<void> {
  return offering(fields.intoPdf ? [] : ["sha256"], async (need) => {
    const sent = [await outgoing(source, need, "", signal)];
    const requests = withChunks([{ start: { ...fields, document: sent[0].messages[0] } }], sent);
    const call = { signal, timeoutMs: timeoutMs ?? connection.timeoutFor(sent, true) };
    for await (const { chunk } of connection.stream("TimestampService", "Timestamp", requests, call)) await sink(chunk);
  });
}
