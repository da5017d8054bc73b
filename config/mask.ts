/** Stands for a secret wherever one is shown. */
export const MASK = '[masked]';

// A password may hold an unescaped "@", "/" or ",", so it runs to the last "@" before the next URL.
const PASSWORD_IN_TEXT = /(:\/\/[^\s:/]{0,256}:)(?:(?!:\/\/)\S){1,16384}@/g;
// Redis and some HTTP services take a secret in the place of the user's name.
const LONE_CREDENTIAL = /(:\/\/)[^\s:/?#]{1,16384}@/g;
const SECRET_PARAMETER = /([?&][\w.-]{0,64}(?:password|secret|token|key)=)[^\s&#"]+/gi;

/** Hides the password and the secret parameters of every URL in a text. */
export function maskUrls(text: string): string {
  return text
    .replace(PASSWORD_IN_TEXT, `$1${MASK}@`)
    .replace(LONE_CREDENTIAL, `$1${MASK}@`)
    .replace(SECRET_PARAMETER, `$1${MASK}`);
}

/** The same for a text that is one URL, whose password may then hold spaces too. */
export function maskUrl(url: string): string {
  return maskUrls(url.replace(/^([^:]*:\/\/[^:/]*:).+@/, `$1${MASK}@`));
}
