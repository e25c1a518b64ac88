// Shows the OpenAPI document. The usual viewers load their code from another host, which this page may not.

import { call, explain } from "./api.js";
import { byId, element, table, write } from "./dom.js";

const TONES = { get: "good", delete: "bad" };
const code = (text) => element("code", "", text);
const prose = (text = "") => element("span", "", ...text.split("`").map((part, at) => (at % 2 ? code(part) : part)));
const nameOf = (schema) => schema.$ref.split("/").at(-1);
const bodyOf = (message) => message?.content?.["application/json"]?.schema;

function typeOf(schema = {}) {
  const joined = (...parts) => element("span", "", ...parts);
  if (schema.$ref) return Object.assign(element("a", "", nameOf(schema)), { href: `#${nameOf(schema)}` });
  if (schema.anyOf) return joined(...schema.anyOf.flatMap((each) => [" or ", typeOf(each)]).slice(1));
  if (schema.enum) return joined(schema.enum.join(", "));
  if (schema.items) return joined("list of ", typeOf(schema.items));
  if (schema.additionalProperties instanceof Object) return joined("map of ", typeOf(schema.additionalProperties));
  const fallback = "default" in schema ? `, default ${JSON.stringify(schema.default)}` : "";
  return joined((schema.type ?? "") + fallback);
}

function fields(entries) {
  const rows = entries.map(([name, schema, words]) => [code(name), typeOf(schema), prose(words)]);
  return rows.length ? table(["Name", "Type", "Meaning"], rows) : "";
}

function example(method, path, operation, schemas) {
  const wanted = (operation.parameters ?? []).filter((each) => each.in === "query" && each.required);
  const query = wanted.map((each, at) => `${at ? "&" : "?"}${each.name}={${each.name}}`).join("");
  const lines = [`curl -X ${method.toUpperCase()} '${new URL(".", location)}${path.slice(1)}${query}'`];
  if (operation.security) lines.push('-H "Authorization: Bearer $EDGEHIVE_ADMIN_TOKEN"');
  const body = bodyOf(operation.requestBody);
  if (body?.$ref) {
    const { examples, required = [], properties } = schemas[nameOf(body)];
    const blank = (name) => [name, properties[name].items ? ["…"] : "…"];
    lines.push(`--json '${JSON.stringify(examples?.[0] ?? Object.fromEntries(required.map(blank)))}'`);
  }
  return element("pre", "", lines.join(" \\\n  "));
}

function route(method, path, operation, schemas) {
  const inputs = (operation.parameters ?? []).map((each) => [each.name, each.schema, each.description]);
  if (operation.requestBody) inputs.push(["(body)", bodyOf(operation.requestBody), ""]);
  const answers = Object.entries(operation.responses).map(([status, each]) => [
    status,
    typeOf(bodyOf(each)),
    prose(each.description),
  ]);
  const badge = element("span", `badge ${TONES[method] ?? "warn"}`, method.toUpperCase());
  return element(
    "details",
    "card",
    element("summary", "", badge, code(path), element("span", "note", operation.security ? "needs the token" : "")),
    element("p", "", prose(operation.description)),
    example(method, path, operation, schemas),
    fields(inputs),
    table(["Status", "Body", "Meaning"], answers),
  );
}

function model([name, schema]) {
  const entries = Object.entries(schema.properties ?? {}).map(([key, each]) => [key, each, each.description]);
  const summary = element("summary", "", code(name));
  const words = element("p", "", prose(schema.description));
  const body = schema.properties ? fields(entries) : element("p", "", typeOf(schema));
  return Object.assign(element("details", "card", summary, words, body), { id: name });
}

function show({ info, paths, components: { schemas } }) {
  const groups = new Map();
  for (const [path, operations] of Object.entries(paths)) {
    for (const [method, operation] of Object.entries(operations)) {
      const tag = operation.tags?.[0] ?? "other";
      groups.set(tag, [...(groups.get(tag) ?? []), route(method, path, operation, schemas)]);
    }
  }
  groups.set("types", Object.entries(schemas).map(model));
  write("version", info.version);
  const sections = [...groups].flatMap(([tag, nodes]) => [element("h2", "", tag), ...nodes]);
  byId("reference").append(element("p", "", prose(info.description)), ...sections);
  unfold();
}

function unfold() {
  const target = byId(location.hash.slice(1));
  target?.setAttribute("open", "");
  target?.scrollIntoView();
}

addEventListener("hashchange", unfold);
call("openapi.json").then(show, (error) => byId("reference").append(`Cannot show the API: ${explain(error)}.`));
