/** ApprovalService. */

import { Connection } from "./connection";
import type { CallOptions } from "./connection";
import { byName, HASHES, outgoing } from "./documents";
import type { Documents } from "./documents";
import type { Approval__Output as Approval } from "./generated/jitsuin/v1/Approval";
import type { ApprovalDocument } from "./generated/jitsuin/v1/ApprovalDocument";

export type { Approval };

export class ApprovalCalls extends Connection {
  /** Asks the key's approvers to allow one signature on each document. Once granted, sign with its `id` as `approval`. */
  async requestApproval(
    key: string,
    sources: Documents,
    { note, ...options }: { note?: string } & CallOptions = {},
  ): Promise<Approval> {
    const request = { key, note, documents: await documentsOf(sources, options) };
    return (await this.call("ApprovalService", "RequestApproval", request, options)).approval!;
  }

  /** Your own requests, and those that wait for your decision, oldest first. */
  async listApprovals(options?: CallOptions): Promise<Approval[]> {
    const approvals: Approval[] = [];
    let pageToken = "";
    do {
      const page = await this.call("ApprovalService", "ListApprovals", { pageToken }, options);
      approvals.push(...page.approvals);
      pageToken = page.nextPageToken;
    } while (pageToken);
    return approvals;
  }

  /** `sources` are the documents that you read, and must be the requested ones. */
  async grantApproval(id: string, sources: Documents, options: CallOptions = {}): Promise<Approval> {
    const request = { id, documents: await documentsOf(sources, options) };
    return (await this.call("ApprovalService", "GrantApproval", request, options)).approval!;
  }

  /** Denies a request, or takes back what is left of a grant. */
  async denyApproval(id: string, options?: CallOptions): Promise<Approval> {
    return (await this.call("ApprovalService", "DenyApproval", { id }, options)).approval!;
  }
}

/** In every hash, so that the signer may choose any. */
async function documentsOf(sources: Documents, { signal }: CallOptions): Promise<ApprovalDocument[]> {
  const documents: ApprovalDocument[] = [];
  for (const [name, source] of byName(sources)) {
    const { messages } = await outgoing(source, HASHES, name, signal);
    documents.push({ name, digests: messages.map((message) => message.digest!) });
  }
  return documents;
}
