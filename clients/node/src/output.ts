/** Writing a file that appears whole or not at all, and never over one that should stay. */

import { randomBytes } from "node:crypto";
import { link, open, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { ErrorMessage } from "./api";
import { isPath, pathOf } from "./documents";
import type { Source } from "./documents";
import { AlreadyExists, BadInput, errorFromMessage } from "./errors";
import type { JitsuinError } from "./errors";

/** Takes a result's bytes as they come. */
export type Sink = (chunk: Uint8Array) => unknown;

export interface OutputOptions {
  /** Replace a file that exists. A signed document is never replaced. */
  force?: boolean;
}

const SMALLEST_SIGNATURE = 1024;
const statusOf = (path: Source) => stat(path as string, { bigint: true }).catch(() => undefined);

/** Runs `work` only once the file is known to be writable, so that no signature or time-stamp is made in vain. */
export async function toFile<T>(
  output: string | URL,
  inputs: Source[],
  force: boolean | undefined,
  work: (sink: Sink) => Promise<T>,
): Promise<T> {
  const path = pathOf(output);
  const exists = new AlreadyExists("FILE_EXISTS", `${path} exists. Pass force: true to replace it.`);
  const unwritable = ({ code }: { code?: string }): never => {
    throw code === "EEXIST" ? exists : new BadInput("FILE_UNWRITABLE", `${path} cannot be written: ${code}.`);
  };
  const present = await statusOf(path);
  if (present) {
    const others = await Promise.all(inputs.filter(isPath).map(statusOf));
    if (!present.isFile() || others.some((other) => other?.ino === present.ino && other.dev === present.dev)) {
      throw new BadInput("FILE_UNWRITABLE", `${path} is an input, or is not an ordinary file. Name another.`);
    }
    if (!force) throw exists;
  }
  const draft = join(dirname(path), `.jitsuin-${randomBytes(6).toString("hex")}.tmp`);
  // A file that its owner closed to others stays closed when it is replaced.
  const file = await open(draft, "wx", present ? (Number(present.mode) | 0o600) & 0o666 : 0o666).catch(unwritable);
  try {
    // A full disk still lets an empty file be made.
    const trial = await file.write(Buffer.alloc(SMALLEST_SIGNATURE), 0, SMALLEST_SIGNATURE, 0).catch(unwritable);
    if (trial.bytesWritten < SMALLEST_SIGNATURE) unwritable({ code: "ENOSPC" });
    await file.truncate().catch(unwritable);
    const result = await work((chunk) => file.appendFile(chunk).catch(unwritable));
    await file.sync().then(() => file.close()).catch(unwritable);
    // A link fails if the name was taken meanwhile. FAT has none, and there a rename must do.
    const renamed = (cause: NodeJS.ErrnoException) =>
      cause.code === "EEXIST" ? Promise.reject(cause) : rename(draft, path);
    await (force ? rename(draft, path) : link(draft, path).catch(renamed)).catch(unwritable);
    return result;
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
}

/** The parts of a result. They go to `sink`, unless they come with an error, which then carries them. */
export class Receiver {
  readonly #unfinished: Uint8Array[] = [];
  /** While this holds, the call can be repeated. */
  isUntouched = true;

  constructor(readonly sink: Sink) {}

  async take(part: Uint8Array, error?: ErrorMessage | null): Promise<void> {
    this.isUntouched &&= !part.length;
    await (error ? this.#unfinished.push(part) : this.sink(part));
  }

  /** `complete` puts in what the agent left out. */
  failure(error: ErrorMessage, complete = (file: Buffer) => file): JitsuinError {
    const file = Buffer.concat(this.#unfinished);
    return Object.assign(errorFromMessage(error), file.length ? { unfinished: complete(file) } : {});
  }
}

/** Gives the bytes that `work` made. */
export async function toBuffer(work: (sink: Sink) => Promise<unknown>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  await work((chunk) => chunks.push(chunk));
  return Buffer.concat(chunks);
}
