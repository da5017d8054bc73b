import type { ConfigFile } from './file.js';
import type { Layer } from './layer.js';
import type { Preset } from './presets.js';

/** Where the values of the options come from. A later source wins. */
export interface Sources {
  presets: Preset[];
  files: ConfigFile[];
  presetVariables: Layer[];
  /** The `FANWIRE_` variables and the flags, or the options in code. */
  direct: Layer[];
}
