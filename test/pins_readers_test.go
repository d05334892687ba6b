package test

import (
	"encoding/json"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// readerInput is a query and a form, or else JSON texts, as an upstream got them.
type readerInput struct {
	Query string   `json:"query"`
	Form  string   `json:"form"`
	JSON  []string `json:"json"`
}

// readings has, for each input and each of a language's readers, what that finds
// under the pinned names: user_id in the query and the form, and userId and
// context.kind in each event.
type readings []map[string][]any

const nodeReaders = `
const querystring = require("node:querystring");
const inputs = JSON.parse(require("node:fs").readFileSync(process.argv[1], "utf8"));
console.log(JSON.stringify(inputs.map(({query, form, json}) => json ? {
	"JSON.parse": json.flatMap((text) => JSON.parse(text)).flatMap((event) => [event.userId, event.context?.kind]),
} : {
	URLSearchParams: [query, form].flatMap((text) => new URLSearchParams(text).getAll("user_id")),
	URL: new URL("http://a/?" + query).searchParams.getAll("user_id"),
	querystring: [query, form].flatMap((text) => querystring.parse(text).user_id ?? []),
})));`

const pythonReaders = `
import json, sys, urllib.parse

def values(case, separator):
    pairs = [pair for text in (case["query"], case["form"]) for part in text.split("&")
             for pair in urllib.parse.parse_qsl(part, keep_blank_values=True, separator=separator)]
    return [value for name, value in pairs if name == "user_id"]

def fields(case, hook):
    documents = [json.loads(text, object_pairs_hook=hook) for text in case["json"]]
    events = [event for each in documents for event in (each if isinstance(each, list) else [each])]
    return [value for event in events for value in (event.get("userId"), (event.get("context") or {}).get("kind"))]

with open(sys.argv[1], encoding="utf-8") as file:
    print(json.dumps([
        {"json": fields(case, dict), "json, first wins": fields(case, lambda pairs: dict(reversed(pairs)))} if case["json"] else
        {"parse_qsl": values(case, "&"), "parse_qsl with ;": values(case, ";")}
        for case in json.load(file)]))`

const phpReaders = `
$readings = [];
foreach (json_decode(file_get_contents($argv[1]), true) as $case) {
	$found = [];
	foreach ($case["json"] ?? [] as $text) {
		$document = json_decode($text, true, flags: JSON_THROW_ON_ERROR);
		foreach (ltrim($text)[0] == "[" ? $document : [$document] as $event) {
			array_push($found, $event["userId"] ?? null, $event["context"]["kind"] ?? null);
		}
	}
	foreach ([$case["query"], $case["form"]] as $text) {
		parse_str($text, $parameters);
		if (isset($parameters["user_id"])) $found[] = $parameters["user_id"];
	}
	$readings[] = [$case["json"] ? "json_decode" : "parse_str" => $found];
}
echo json_encode($readings, JSON_INVALID_UTF8_SUBSTITUTE);`

func readInGo(t *testing.T, inputs []readerInput) (all readings) {
	t.Helper()
	for _, input := range inputs {
		var found []any
		reader := "ParseQuery"
		for _, text := range []string{input.Query, input.Form} {
			values, _ := url.ParseQuery(text) // servers go on with the pairs that are sound
			for _, value := range values["user_id"] {
				found = append(found, value)
			}
		}
		for _, text := range input.JSON {
			if reader = "Unmarshal"; !strings.HasPrefix(strings.TrimSpace(text), "[") {
				text = "[" + text + "]"
			}
			// A struct takes its fields in any case.
			var events []struct {
				UserID  any
				Context struct{ Kind any }
			}
			harness.Must(t, json.Unmarshal([]byte(text), &events))
			for _, event := range events {
				found = append(found, event.UserID, event.Context.Kind)
			}
		}
		all = append(all, map[string][]any{reader: found})
	}
	return all
}

// readInEachLanguage runs each program once, on all inputs.
func readInEachLanguage(t *testing.T, inputs []readerInput) map[string]readings {
	t.Helper()
	file := filepath.Join(t.TempDir(), "inputs.json")
	content, err := json.Marshal(inputs)
	harness.Must(t, err)
	harness.Must(t, os.WriteFile(file, content, 0o600))
	all := map[string]readings{"Go": readInGo(t, inputs)}
	for language, command := range map[string][]string{
		"Node":       {"node", "--eval", nodeReaders},
		"Python":     {"python3", "-I", "-c", pythonReaders},
		"PHP":        {"php", "-n", "-r", phpReaders},
		"PHP with ;": {"php", "-n", "-d", `arg_separator.input="&;"`, "-r", phpReaders},
	} {
		var stderr strings.Builder
		cmd := exec.CommandContext(t.Context(), testkit.Program(t, command[0]), append(command[1:], file)...)
		cmd.Stderr = &stderr
		output, err := cmd.Output()
		var found readings
		if err != nil || json.Unmarshal(output, &found) != nil || len(found) != len(inputs) {
			t.Fatalf("%s: %v\n%.1000s\n%s", language, err, output, &stderr)
		}
		all[language] = found
	}
	return all
}
