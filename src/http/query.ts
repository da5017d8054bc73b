import type { Context } from 'koa';

/** The query's parameters. Node reads a URL as Latin-1, so UTF-8 that was typed unescaped is put right first. */
export function queryOf(ctx: Context): URLSearchParams {
  return new URLSearchParams(escapeRawBytes(ctx.querystring));
}

/** A part of the path as text. A `%` that starts no escape stands for itself. */
export function decodePath(part: string): string {
  return percentDecode(part).toString();
}

/** `text` holds one byte a character. */
export function percentDecode(text: string): Buffer {
  const bytes = Buffer.from(text, 'latin1');
  if (!text.includes('%')) return bytes;
  let length = 0;
  for (let index = 0; index < bytes.length; index++) {
    const escaped =
      bytes[index] === 0x25 ? digitAt(bytes, index + 1) * 16 + digitAt(bytes, index + 2) : Number.NaN;
    bytes[length++] = Number.isNaN(escaped) ? (bytes[index] as number) : escaped;
    if (!Number.isNaN(escaped)) index += 2;
  }
  return bytes.subarray(0, length);
}

function digitAt(bytes: Buffer, index: number): number {
  const code = bytes[index] ?? 0;
  if (code >= 0x30 && code <= 0x39) return code - 0x30;
  const letter = code | 0x20;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x57 : Number.NaN;
}

function escapeRawBytes(text: string): string {
  return text.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
}
