# From the CRD to docs/reference.md.
def values:
  if .enum then .enum | map("`\(.)`") | join(", ")
  elif .maximum then "\(.minimum) to \(.maximum)"
  else .type end;

def rows($path):
  .properties | to_entries[] | .key as $key | .value
  | (.description // "" | gsub("\n"; " ")) as $meaning
  | if .properties and $key != "selector" then
      (select(.default == null) | "| `\($path + $key)` | object | | \($meaning) |"), rows($path + $key + ".")
    else
      "| `\($path + $key)` | \(values) | \(if has("default") then "`\(.default)`" else "" end) | \($meaning) |"
    end;

def table: "| Field | Values | Default | Meaning |", "|---|---|---|---|", rows("");

.spec.versions[0].schema.openAPIV3Schema.properties
| "# The ShardRing's fields", "",
  "`shardring.dev/v1alpha1`, namespaced, short name `sr`. `make generate` writes this page from the Rust types.",
  "[The ShardRing](shardring.md) has the pod annotations, conditions and Events.", "",
  "## spec", "", (.spec | table), "", "## status", "", (.status | table)
