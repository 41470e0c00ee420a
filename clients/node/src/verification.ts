/** VerificationService: verifying and extending a signature's file, which is streamed. */

import { randomUUID } from "node:crypto";
import type { CallOptions, Connection } from "./connection";
import { byName, chunksOf, collect, nameOf, offering, outgoing, withChunks } from "./documents";
import type { Documents, Need, Outgoing, Source } from "./documents";
import { Indeterminate, InvalidSignature, Unavailable } from "./errors";
import type { ExtendStart } from "./generated/jitsuin/v1/ExtendStart";
import type { Problem__Output as Problem } from "./generated/jitsuin/v1/Problem";
import type { TrustOptions as TrustMessage } from "./generated/jitsuin/v1/TrustOptions";
import type { VerificationReport__Output as Report } from "./generated/jitsuin/v1/VerificationReport";
import { Receiver } from "./output";
import type { Sink } from "./output";
import type { Summary } from "./signing";

interface SignatureOptions extends CallOptions {
  /** What a detached signature signs. */
  content?: Documents;
  /** Certificate files to trust in place of the agent's anchors. */
  trust?: Source[];
  /** Files with intermediate certificates, CRLs or OCSP answers. */
  evidence?: Source[];
  /** Fetch no revocation data. */
  offline?: boolean;
  /** Of an encrypted PDF. */
  password?: string;
}
export interface VerifyOptions
  extends SignatureOptions,
    Pick<TrustMessage, "waiveRevocation" | "acceptWeak" | "acceptEarlierEvidence"> {
  /** Judge as of this time. */
  at?: Date;
}
export type ExtendOptions = SignatureOptions & Pick<ExtendStart, "signatureId" | "reference" | "requestId">;
export type Level = NonNullable<ExtendStart["level"]>;

export async function verify(connection: Connection, signature: Source, options: VerifyOptions): Promise<Report> {
  return withFiles(connection, signature, options, async (start, sent, call) => {
    const requests = withChunks([{ start }], sent);
    for await (const { report } of connection.stream("VerificationService", "Verify", requests, call)) return report!;
    throw new Unavailable("AGENT_LOST", "The agent ended the stream with no report.");
  });
}

export function extend(
  connection: Connection,
  signature: Source,
  level: Level,
  options: ExtendOptions,
  sink: Sink,
): Promise<Summary> {
  const receiver = new Receiver(sink);
  const own = { level, requestId: options.requestId || randomUUID(), keepUnfinished: true };
  const attempt = async (start: ExtendStart, sent: Outgoing[], call: CallOptions) => {
    const requests = withChunks([{ start: { ...start, ...own } }], sent);
    for await (const { chunk, summary, error } of connection.stream("VerificationService", "Extend", requests, call)) {
      if (summary && error) throw receiver.failure(error);
      if (summary) return summary;
      await receiver.take(chunk!, error);
    }
    throw new Unavailable("AGENT_LOST", "The agent ended the stream before the signature was complete.");
  };
  return withFiles(connection, signature, options, (start, sent, call) =>
    connection.repeating(() => attempt(start, sent, call), () => receiver.isUntouched, call.signal),
  );
}

/** Options that are not known here go into `start`, where a misspelt one is refused. */
async function withFiles<T>(
  connection: Connection,
  signature: Source,
  { content, signal, timeoutMs, ...options }: VerifyOptions,
  attempt: (start: ExtendStart, sent: Outgoing[], call: CallOptions) => Promise<T>,
): Promise<T> {
  const fields = await withTrust(options);
  const offer = async (need: Need, signal?: AbortSignal) => {
    const sent = [await outgoing(signature, [])];
    for (const [name, source] of byName(content)) sent.push(await outgoing(source, need, name, signal));
    const [file, ...contents] = sent.flatMap((document) => document.messages);
    const call = { signal, timeoutMs: timeoutMs ?? connection.timeoutFor(sent, true) };
    return attempt({ ...fields, signature: file, contents }, sent, call);
  };
  return connection.withinDeadline(signal, (signal) => offering(["sha256"], (need) => offer(need, signal)));
}

/** `options` as the fields of a request: those about trust and evidence become its `trust`. */
export async function withTrust<T extends Omit<VerifyOptions, "content" | "password">>(options: T) {
  const { trust = [], evidence = [], offline, at, waiveRevocation, acceptWeak, acceptEarlierEvidence, ...rest } = options;
  const read = (sources: Source[]) => Promise.all(sources.map((source) => collect(chunksOf(source))));
  const seconds = at && Math.floor(at.getTime() / 1000);
  const message: TrustMessage = {
    anchors: await read(trust),
    anchorNames: trust.map(nameOf),
    evidence: await read(evidence),
    evidenceNames: evidence.map(nameOf),
    at: at && { seconds, nanos: (at.getTime() - seconds! * 1000) * 1e6 },
    ...{ offline, waiveRevocation, acceptWeak, acceptEarlierEvidence },
  };
  return { ...rest, trust: message };
}

/** `report` if it is valid. Otherwise it throws, with the first problem that accounts for its verdict. */
export function requireValid(report: Report): Report {
  if (report.verdict === "VERDICT_VALID") return report;
  const cause = problemsOf(report).find((problem) => problem.verdict === report.verdict);
  const kind = report.verdict === "VERDICT_INVALID" ? InvalidSignature : Indeterminate;
  const message = cause?.message ?? "The file is not valid. See the report.";
  throw Object.assign(new kind(cause?.reason ?? "NOT_VALID", message, { retryAt: cause?.retryAt }), { report });
}

type Judged = { problems: Problem[] } & Partial<Record<"signatures" | "counterSignatures" | "timestamps", Judged[]>>;

function problemsOf({ problems, signatures = [], counterSignatures = [], timestamps = [] }: Judged): Problem[] {
  return [...problems, ...[...signatures, ...counterSignatures, ...timestamps].flatMap(problemsOf)];
}
