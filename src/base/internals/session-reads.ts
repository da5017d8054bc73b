import type { Http2Session } from 'node:http2';

// An HTTP/2 session reads its socket in native code, and Node has no public way to pause it.

const RETRY_MS = 100;

interface TlsHandle {
  readStop?(): void;
  readStart?(): void;
  writeQueueSize: number;
}

const retrying = new WeakSet<Http2Session>();

/** Node reads on by itself when it has finished a write. */
export function pauseSession(session: Http2Session): void {
  handleOf(session)?.readStop?.();
}

export function resumeSession(session: Http2Session): void {
  const handle = handleOf(session);
  if (!handle || retrying.has(session)) return;
  // Node does not read while a write is stuck. That is what bounds a client that sends and does not read.
  if (handle.writeQueueSize === 0) return void handle.readStart?.();
  retrying.add(session);
  setTimeout(() => {
    retrying.delete(session);
    resumeSession(session);
  }, RETRY_MS).unref();
}

function handleOf(session: Http2Session): TlsHandle | undefined {
  return session.destroyed ? undefined : (session.socket as { _handle?: TlsHandle } | undefined)?._handle;
}
