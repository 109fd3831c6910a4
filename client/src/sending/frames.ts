import { bytesToHex, type CrdtType, encode, type HexString, MessageType } from "loro-protocol";

/** The gateway waits 10 s for each fragment. One of this size takes that long at 26 kbit/s. */
const FRAGMENT_BYTES = 32 * 1024;

/** A batch as the frames that carry it. */
export function framesOf(crdt: CrdtType, roomId: string, update: Uint8Array): { id: HexString; frames: Uint8Array[] } {
  const batchId = bytesToHex(crypto.getRandomValues(new Uint8Array(8)));
  const batch = { crdt, roomId, batchId };
  if (update.length <= 2 * FRAGMENT_BYTES)
    return { id: batchId, frames: [encode({ type: MessageType.DocUpdate, ...batch, updates: [update] })] };

  const fragmentCount = Math.ceil(update.length / FRAGMENT_BYTES);
  const header = encode({
    type: MessageType.DocUpdateFragmentHeader,
    ...batch,
    fragmentCount,
    totalSizeBytes: update.length,
  });
  const fragments = Array.from({ length: fragmentCount }, (_, index) => {
    const fragment = update.subarray(index * FRAGMENT_BYTES, (index + 1) * FRAGMENT_BYTES);
    return encode({ type: MessageType.DocUpdateFragment, ...batch, index, fragment });
  });
  return { id: batchId, frames: [header, ...fragments] };
}
