/** The configuration cannot work as given. The command prints the message and exits with 2. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}
