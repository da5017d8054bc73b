import type { OptionKey, Options } from '../schema.js';

/** What the options do not say. Some of it is known only once an `--app` module has run. */
export interface ServerTraits {
  hasAuthorizer: boolean;
  brokerKind: 'local' | 'pubsub' | 'log';
  /** Whether its routes are served by the host's own server. */
  isMounted?: boolean;
}

/** The server that the warnings are about. */
export interface Server extends Options, ServerTraits {
  /** The options that the user has turned on, or given a value. */
  chosen: readonly OptionKey[];
}
