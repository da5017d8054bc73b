/** Stands for a secret wherever one is shown. */
export const MASK = '[masked]';

// A password may hold an unescaped "@", "/" or ",", so it runs to the last "@" before the next URL.
const URL_PASSWORD = /(:\/\/[^\s:/]{0,256}:)(?:(?!:\/\/)\S){1,2048}@/g;
const SECRET_PARAMETER = /([?&][\w.-]{0,64}(?:password|secret|token|key)=)[^\s&#"]+/gi;

/** Hides the password and the secret parameters of every URL in a text. */
export function maskUrls(text: string): string {
  return text.replace(URL_PASSWORD, `$1${MASK}@`).replace(SECRET_PARAMETER, `$1${MASK}`);
}
