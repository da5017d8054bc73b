// HTTP/2 written by hand (RFC 9113), for what Node's client would not send.

const [DATA, HEADERS, SETTINGS] = [0, 1, 4];
const [ACK, END_HEADERS] = [1, 4];

function frame(type: number, flags: number, stream: number, payload = Buffer.alloc(0)) {
  const head = Buffer.alloc(9);
  head.writeUIntBE(payload.length, 0, 3);
  head.set([type, flags], 3);
  head.writeUInt32BE(stream, 5);
  return Buffer.concat([head, payload]);
}

export const http2Opening = () =>
  Buffer.concat([
    Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'),
    frame(SETTINGS, 0, 0),
    frame(SETTINGS, ACK, 0),
  ]);

/** The head of a request that has a body. Each value is a literal of under 127 bytes (RFC 7541, 6.2.2). */
export function http2Head(stream: number, method: string, path: string) {
  const fields = { ':method': method, ':scheme': 'https', ':authority': 'localhost', ':path': path };
  const literal = (text: string) => String.fromCharCode(text.length) + text;
  const block = Object.entries(fields).map(([name, value]) => `\0${literal(name)}${literal(value)}`);
  return frame(HEADERS, END_HEADERS, stream, Buffer.from(block.join('')));
}

export const http2Chunk = (stream: number, text: string) => frame(DATA, 0, stream, Buffer.from(text));
