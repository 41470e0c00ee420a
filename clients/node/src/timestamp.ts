/** TimestampService. Each stamp is paid for, so a call that is repeated keeps its request ID. */

import { randomUUID } from "node:crypto";
import type { CallOptions, Connection } from "./connection";
import { offering, outgoing, withChunks } from "./documents";
import type { Need, Source } from "./documents";
import type { TimestampStart } from "./generated/jitsuin/v1/TimestampStart";
import { Receiver } from "./output";
import type { Sink } from "./output";

/** The fields of TimestampStart in timestamp.proto. */
export type TimestampOptions = Omit<TimestampStart, "document" | "intoPdf"> & CallOptions;

export function timestamp(
  connection: Connection,
  source: Source,
  { signal, timeoutMs, ...fields }: TimestampOptions & { intoPdf: boolean },
  sink: Sink,
): Promise<void> {
  const start = { ...fields, requestId: fields.requestId || randomUUID() };
  const receiver = new Receiver(sink);
  const attempt = async (need: Need, signal?: AbortSignal) => {
    const sent = [await outgoing(source, need, "", signal)];
    const requests = withChunks([{ start: { ...start, document: sent[0].messages[0] } }], sent);
    const call = { signal, timeoutMs: timeoutMs ?? connection.timeoutFor(sent, true) };
    for await (const { chunk } of connection.stream("TimestampService", "Timestamp", requests, call)) {
      await receiver.take(chunk);
    }
  };
  return connection.withinDeadline(signal, (signal) =>
    offering(fields.intoPdf ? [] : ["sha256"], (need) =>
      connection.repeating(() => attempt(need, signal), () => receiver.isUntouched, signal),
    ),
  );
}
