package test

import (
	"bytes"
	"encoding/json"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/authgate/authgate/caddymodule"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

var updateGolden = flag.Bool("update", false, "rewrite the results in testdata/caddyfile")

// goldenSecret is in every secret of the golden files, and so in no error.
const goldenSecret = "s3cr3t"

// TestGoldenCaddyfiles loads the configs in testdata/caddyfile/*.txtar as
// "caddy validate" does. In an archive,
//
//   - <case>.caddyfile is a Caddyfile, and <case>.handler one handler's JSON;
//   - <case>.json or <case>.error is its result: the handlers, or the error;
//   - any other file is put in the working folder.
//
// To add a case, write its config and run: go test ./test -run Golden -update
func TestGoldenCaddyfiles(t *testing.T) {
	for path, archive := range goldenArchives(t) {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txtar"), func(t *testing.T) {
			enterGoldenFolder(t, archive)
			got := &txtar.Archive{Comment: archive.Comment}
			for _, file := range archive.Files {
				switch kind := filepath.Ext(file.Name); kind {
				case ".json", ".error":
				case ".caddyfile", ".handler":
					result := goldenResult(t, file)
					got.Files = append(got.Files, file, result)
					same := func(f txtar.File) bool { return f.Name == result.Name && bytes.Equal(f.Data, result.Data) }
					if !*updateGolden && !slices.ContainsFunc(archive.Files, same) {
						t.Errorf("%s differs; if this is right, run with -update:\n%s", result.Name, result.Data)
					}
				default:
					got.Files = append(got.Files, file)
				}
			}
			if *updateGolden {
				harness.Must(t, os.WriteFile(path, txtar.Format(got), 0o600))
			}
		})
	}
}

func goldenArchives(t testing.TB) map[string]*txtar.Archive {
	t.Helper()
	folder, err := filepath.Abs(filepath.Join("testdata", "caddyfile"))
	paths, _ := filepath.Glob(filepath.Join(folder, "*.txtar"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no archives in %s: %v", folder, err)
	}
	archives := map[string]*txtar.Archive{}
	for _, path := range paths {
		if archives[path], err = txtar.ParseFile(path); err != nil {
			t.Fatal(err)
		}
	}
	return archives
}

// enterGoldenFolder changes the process's folder and environment, so its tests
// cannot be parallel. In return, a case costs no process.
func enterGoldenFolder(t *testing.T, archive *txtar.Archive) {
	t.Helper()
	t.Chdir(t.TempDir())
	key := testkit.KeyFor(t, "ES256")
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "MOOSE_") {
			t.Setenv(name, "") // to have it restored
			harness.Must(t, os.Unsetenv(name))
		}
	}
	for name, value := range map[string]string{
		"XDG_DATA_HOME": t.TempDir(), "UNSET": "",
		"HASH": strings.Repeat("ab", 20), "SECRET": strings.Repeat(goldenSecret, 8),
		"PUBLIC_KEY": key.PublicPEM, "PRIVATE_KEY": key.PrivatePEM,
	} {
		t.Setenv(name, value)
	}
	for _, file := range append([]txtar.File{
		{Name: "public.pem", Data: []byte(key.PublicPEM)},
		{Name: "private.pem", Data: []byte(key.PrivatePEM)},
		{Name: "other.pem", Data: []byte(testkit.NamedKey(t, "ES256", "other").PublicPEM)},
		{Name: "ca.pem", Data: []byte(sampleCertificate(t))},
	}, archive.Files...) {
		harness.Must(t, os.MkdirAll(filepath.Dir(file.Name), 0o700))
		harness.Must(t, os.WriteFile(file.Name, file.Data, 0o600))
	}
}

func goldenResult(t *testing.T, file txtar.File) txtar.File {
	t.Helper()
	name := strings.TrimSuffix(file.Name, filepath.Ext(file.Name))
	adapted, err := adaptGolden(file)
	if err == nil {
		err = provision(t, adapted)
	}
	if err != nil {
		text := err.Error()
		if strings.Contains(text, goldenSecret) || strings.Contains(text, strings.Split(os.Getenv("PRIVATE_KEY"), "\n")[1]) {
			t.Errorf("%s: the error repeats a secret: %s", name, text)
		}
		// What comes before is Caddy's own way to the handler.
		if _, ours, found := strings.Cut(text, "loading module 'authgate': "); found {
			text = ours
		}
		return txtar.File{Name: name + ".error", Data: []byte(text + "\n")}
	}
	var tree any
	harness.Must(t, json.Unmarshal(adapted, &tree))
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetIndent("", "\t")
	for _, handler := range handlersIn(tree) {
		harness.Must(t, encoder.Encode(handler))
	}
	return txtar.File{Name: name + ".json", Data: out.Bytes()}
}

func adaptGolden(file txtar.File) ([]byte, error) {
	if filepath.Ext(file.Name) == ".handler" {
		return []byte(`{"apps":{"http":{"servers":{"s":{"listen":[":8080"],"routes":[{"handle":[` + string(file.Data) + `]}]}}}}}`), nil
	}
	adapted, _, err := caddyconfig.GetAdapter("caddyfile").Adapt(file.Data, nil)
	return adapted, err
}

// provision starts nothing, so no port is opened.
func provision(t *testing.T, adapted []byte) error {
	t.Helper()
	var config caddy.Config
	harness.Must(t, json.Unmarshal(adapted, &config))
	harness.Must(t, json.Unmarshal([]byte(`{"logs":{"default":{"writer":{"output":"discard"}}}}`), &config.Logging))
	return caddy.Validate(&config)
}

// handlersIn lists a config's handlers in their order, without the subroutes
// that hold them.
func handlersIn(tree any) (handlers []any) {
	switch node := tree.(type) {
	case []any:
		for _, inner := range node {
			handlers = append(handlers, handlersIn(inner)...)
		}
	case map[string]any:
		if name, ok := node["handler"]; ok && name != "subroute" {
			return []any{node}
		}
		for _, key := range slices.Sorted(maps.Keys(node)) {
			handlers = append(handlers, handlersIn(node[key])...)
		}
	}
	return handlers
}

// FuzzCaddyfileOptions expects of any directive an error with its line, or a
// config that is the same, and still valid, after its way through JSON. It
// stops short of provisioning, which would read whatever file an input names.
func FuzzCaddyfileOptions(f *testing.F) {
	for _, archive := range goldenArchives(f) {
		for _, file := range archive.Files {
			if _, rest, found := strings.Cut(string(file.Data), "authgate"); found && strings.HasSuffix(file.Name, ".caddyfile") {
				f.Add(rest)
			}
		}
	}
	f.Fuzz(func(t *testing.T, rest string) {
		tokens, err := caddyfile.Tokenize([]byte("authgate "+rest), "Caddyfile")
		if err != nil || !utf8.ValidString(rest) {
			return
		}
		var parsed, loaded caddymodule.Handler
		if err := parsed.UnmarshalCaddyfile(caddyfile.NewDispenser(tokens)); err != nil {
			if !strings.Contains(err.Error(), "at Caddyfile:") {
				t.Fatalf("the error names no line: %v", err)
			}
			return
		}
		first, err := json.Marshal(parsed)
		harness.Must(t, err)
		harness.Must(t, caddy.StrictUnmarshalJSON(first, &loaded))
		harness.Must(t, loaded.Validate())
		second, err := json.Marshal(loaded)
		harness.Must(t, err)
		if !bytes.Equal(first, second) {
			t.Fatalf("the config changed on its way:\n%s\n%s", first, second)
		}
	})
}
