/** The options of other servers' protocols, which their presets set. */
export const dialects = {};
