/** Errors by cause. Test the class to decide what to do, and read `reason` for exactly what happened. */

import type { ErrorMessage } from "./api";
import type { VerificationReport__Output as Report } from "./generated/jitsuin/v1/VerificationReport";

/** Any failure. Thrown as itself, it is a fault inside the agent. */
export class JitsuinError extends Error {
  /** A stable code, such as KEY_NOT_FOUND. */
  readonly reason: string;
  /** The request field at fault, if there is one. */
  readonly field: string;
  /** Each fault, when one request has several. */
  readonly faults: ErrorMessage["faults"];
  readonly pinTriesLeft?: number;
  readonly retryAt?: Date;
  /** From `verifyOrThrow`, the report of the file that is not valid. */
  readonly report?: Report;
  /** The signature's file, if it got a time-stamp and could not be raised further. `extend` can finish it. */
  unfinished?: Buffer;

  constructor(reason: string, message: string, details: Partial<ErrorMessage> = {}) {
    super(message);
    this.name = new.target.name;
    this.reason = reason;
    this.field = details.field ?? "";
    this.faults = details.faults ?? [];
    this.pinTriesLeft = details.pinTriesLeft;
    if (details.retryAt) this.retryAt = new Date(details.retryAt.seconds * 1e3 + details.retryAt.nanos / 1e6);
  }
}

/** The request, or a file that it names, is malformed or past a limit. */
export class BadInput extends JitsuinError {}
/** No such key, token or certificate, as far as this client may know. */
export class NotFound extends BadInput {}
/** The call would overwrite a key, a certificate or a file. */
export class AlreadyExists extends BadInput {}
/** This key, certificate or configuration cannot serve the request. */
export class Unsuitable extends BadInput {}
/** The client lacks the right, or the registrar said no. */
export class Refused extends JitsuinError {}
/** A PIN is needed, wrong or blocked. Ask a person; never try again by program. */
export class PinError extends Refused {}
/** The agent, a token or a remote service cannot be used now. */
export class Unavailable extends JitsuinError {}
/** A queue is full or a rate limit was reached. */
export class Overloaded extends Unavailable {}
/** The work may or may not have been done. Check before repeating it. */
export class OutcomeUnknown extends JitsuinError {}
/** The work needs a signature that verifies, and this one does not. */
export class InvalidSignature extends JitsuinError {}
/** Evidence is missing or does not exist yet. `retryAt` may say when it will. */
export class Indeterminate extends JitsuinError {}

const CLASSES: Record<ErrorMessage["kind"], typeof JitsuinError> = {
  ERROR_KIND_UNSPECIFIED: JitsuinError,
  ERROR_KIND_BAD_INPUT: BadInput,
  ERROR_KIND_NOT_FOUND: NotFound,
  ERROR_KIND_ALREADY_EXISTS: AlreadyExists,
  ERROR_KIND_UNSUITABLE: Unsuitable,
  ERROR_KIND_REFUSED: Refused,
  ERROR_KIND_PIN: PinError,
  ERROR_KIND_UNAVAILABLE: Unavailable,
  ERROR_KIND_OVERLOADED: Overloaded,
  ERROR_KIND_INVALID_SIGNATURE: InvalidSignature,
  ERROR_KIND_INDETERMINATE: Indeterminate,
  ERROR_KIND_OUTCOME_UNKNOWN: OutcomeUnknown,
  ERROR_KIND_INTERNAL: JitsuinError,
};

/** The error for an Error message, such as that of one item in a batch. */
export function errorFromMessage(message: ErrorMessage): JitsuinError {
  return new (CLASSES[message.kind] ?? JitsuinError)(message.reason, message.message, message);
}

export function unreadable(path: string | URL, cause: unknown): BadInput {
  return new BadInput("FILE_UNREADABLE", `${path} cannot be read: ${(cause as NodeJS.ErrnoException).code}.`);
}
