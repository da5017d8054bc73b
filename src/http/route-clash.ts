import type Router from '@koa/router';
import { ConfigError } from '../../config/error.js';

/** Throws if two of the named routers have a route in common. */
export function requireNoClash(routers: Map<string, Router>): void {
  const owners = new Map<string, string>();
  for (const [name, router] of routers) {
    for (const { path, methods } of router.stack) {
      // Parameters' names, letter case and a final slash make no difference to the router.
      const shape = String(path)
        .toLowerCase()
        .replace(/([:*])\w+/g, '$1')
        .replace(/\/$/, '');
      // In order, so that the error names GET and not the HEAD that comes with it.
      for (const method of [...methods].sort()) {
        const owner = owners.get(`${method} ${shape}`) ?? name;
        if (owner !== name) {
          throw new ConfigError(
            `--${owner} and --${name} both serve ${method} ${path}; give one of them another path`,
          );
        }
        owners.set(`${method} ${shape}`, name);
      }
    }
  }
}
