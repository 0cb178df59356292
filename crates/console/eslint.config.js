import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { files: ["assets/**"], languageOptions: { globals: globals.browser } },
  // The tests hand functions to the browser, so they use both sets of globals.
  { files: ["tests/**"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
