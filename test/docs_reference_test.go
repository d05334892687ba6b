package test

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/authgate/authgate/caddymodule"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/test/harness"
)

var (
	markdownHeading = regexp.MustCompile(`(?m)^#+ (.+)$`)
	tableRow        = regexp.MustCompile(`(?m)^\| (.+) \|$`)
	listedOptions   = regexp.MustCompile(`choose from ([\w, ]+?)(, at |$)`)
	firstWord       = regexp.MustCompile("^`(\\w+)")
	// The ways in which the source gives a refusal its code.
	errorCodes = regexp.MustCompile(`(?:\b(?:kind|As)\(http\.Status\w+, |\bCoded\(|\bcode[A-Z]\w+ += )"(\w+)"`)
)

func repositoryFile(t *testing.T, name string) string {
	t.Helper()
	data, err := fs.ReadFile(os.DirFS(".."), name)
	harness.Must(t, err)
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

// repositoryFiles lists the project's own files with this ending.
func repositoryFiles(t *testing.T, ending string) (names []string) {
	t.Helper()
	harness.Must(t, fs.WalkDir(os.DirFS(".."), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "dist", "node_modules"}, entry.Name()):
			return fs.SkipDir
		case strings.HasSuffix(name, ending):
			names = append(names, name)
		}
		return nil
	}))
	return names
}

// column returns one cell of each table row under a heading, without the head.
func column(t *testing.T, page, heading string, index int) (cells []string) {
	t.Helper()
	_, rest, found := strings.Cut(repositoryFile(t, "docs/"+page), "# "+heading+"\n")
	if !found {
		t.Fatalf("docs/%s has no heading %q", page, heading)
	}
	for _, row := range tableRow.FindAllStringSubmatch(markdownHeading.Split(rest, 2)[0], -1)[1:] {
		cells = append(cells, strings.Split(row[1], " | ")[index])
	}
	return cells
}

// referenceBlocks has the tables of docs/configuration.md by heading, with the
// lines that open such a block in a Caddyfile, and its type in JSON.
var referenceBlocks = map[string]struct {
	opening  string
	settings reflect.Type
}{
	"Gateway":        {"", reflect.TypeFor[caddymodule.Handler]()},
	"jwt":            {"jwt {\n", reflect.TypeFor[config.JWT]()},
	"rotate":         {"jwt {\nrotate 1h {\n", reflect.TypeFor[config.Rotate]()},
	"introspect":     {"jwt {\nintrospect id secret {\n", reflect.TypeFor[config.Introspect]()},
	"resource":       {"resource url {\n", reflect.TypeFor[config.Resource]()},
	"api_key":        {"api_key name hash {\n", reflect.TypeFor[config.APIKey]()},
	"app":            {"app name {\n", reflect.TypeFor[config.App]()},
	"tokens":         {"tokens {\n", reflect.TypeFor[config.Tokens]()},
	"identity_token": {"identity_token {\n", reflect.TypeFor[config.IdentityToken]()},
	"moose":          {"moose {\n", reflect.TypeFor[config.Moose]()},
	"route":          {"route / {\n", reflect.TypeFor[config.Route]()},
	"rate_limit":     {"route / {\nrate_limit 1/s {\n", reflect.TypeFor[config.Limit]()},
	"max_concurrent": {"route / {\nmax_concurrent 1 {\n", reflect.TypeFor[config.Concurrency]()},
	"login":          {"route / {\nlogin name {\n", reflect.TypeFor[config.Login]()},
}

// The parser names a block's options when it meets an unknown one.
func TestReferenceListsEachCaddyfileOptionOnce(t *testing.T) {
	t.Parallel()
	for heading, block := range referenceBlocks {
		text := "authgate {\n" + block.opening + "unheard_of\n" + strings.Repeat("}\n", 1+strings.Count(block.opening, "{"))
		err := new(caddymodule.Handler).UnmarshalCaddyfile(caddyfile.NewTestDispenser(text))
		if err == nil || !listedOptions.MatchString(err.Error()) {
			t.Fatalf("%s gave %v, want a list of options", text, err)
		}
		var listed []string
		for _, cell := range column(t, "configuration.md", heading, 0) {
			listed = append(listed, firstWord.FindStringSubmatch(cell)[1])
		}
		options := strings.Split(listedOptions.FindStringSubmatch(err.Error())[1], ", ")
		slices.Sort(options)
		if slices.Sort(listed); !slices.Equal(listed, options) {
			t.Errorf("under %s, docs/configuration.md lists\n%q, and the options are\n%q", heading, listed, options)
		}
	}
}

// A field stands in its block's table, or in the row that leads to it.
func TestReferenceListsEveryJSONField(t *testing.T) {
	t.Parallel()
	tables := map[reflect.Type][]string{reflect.TypeFor[config.Rule](): column(t, "routes.md", "Rules", 1)}
	for heading, block := range referenceBlocks {
		tables[block.settings] = column(t, "configuration.md", heading, 1)
	}
	var check func(path string, settings reflect.Type, cells []string)
	check = func(path string, settings reflect.Type, cells []string) {
		for _, field := range reflect.VisibleFields(settings) {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if name == "" || name == "-" {
				continue
			}
			row := slices.IndexFunc(cells, regexp.MustCompile("[`\"]"+name+"[`\"[]").MatchString)
			if row < 0 {
				t.Errorf("the reference lacks the JSON field %s", path+name)
				continue
			}
			inner := field.Type
			for inner.Kind() == reflect.Pointer || inner.Kind() == reflect.Slice {
				inner = inner.Elem()
			}
			if inner.Kind() == reflect.Struct && inner != settings {
				check(path+name+".", inner, append(slices.Clone(tables[inner]), cells[row]))
			}
		}
	}
	handler := reflect.TypeFor[caddymodule.Handler]()
	check("", handler, tables[handler])
}

func TestReferenceListsEveryErrorCode(t *testing.T) {
	t.Parallel()
	listed := strings.Join(slices.Concat(
		column(t, "requests.md", "Refusals", 1),
		column(t, "requests.md", "OAuth refusals", 1),
		column(t, "requests.md", "Connect refusals", 1),
	), " ")
	var codes []string
	for _, name := range repositoryFiles(t, ".go") {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		for _, match := range errorCodes.FindAllStringSubmatch(repositoryFile(t, name), -1) {
			if codes = append(codes, match[1]); !strings.Contains(listed, "`"+match[1]+"`") {
				t.Errorf("the reference lacks the code %s of %s", match[1], name)
			}
		}
	}
	// This direction also shows that the search of the source misses none.
	for _, cell := range strings.Split(listed, " ") {
		if code := firstWord.FindStringSubmatch(cell); code != nil && !slices.Contains(codes, code[1]) {
			t.Errorf("the reference has the code %s, and the source does not", code[1])
		}
	}
}

func TestReferenceListsTheIdentityHeaders(t *testing.T) {
	t.Parallel()
	listed := column(t, "requests.md", "What the upstream gets", 0)
	for _, name := range headername.Identity {
		if !slices.Contains(listed, "`"+name+"`") {
			t.Errorf("docs/requests.md lacks %s", name)
		}
	}
}

var (
	fencedCode   = regexp.MustCompile("(?ms)^[ \t]*```.*?^[ \t]*```")
	inlineCode   = regexp.MustCompile("`[^`\n]*`")
	markdownLink = regexp.MustCompile(`(?m)(?:\]\(|^\[[^\]]+\]: )([^)\s]+)`)
	notInAnchor  = regexp.MustCompile(`[^\pL\pN_ -]`)
)

// anchorsOf names a page's headings as GitHub does.
func anchorsOf(page string) map[string]bool {
	anchors := map[string]bool{}
	for _, heading := range markdownHeading.FindAllStringSubmatch(fencedCode.ReplaceAllString(page, ""), -1) {
		name := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		anchor := name
		for i := 1; anchors[anchor]; i++ {
			anchor = fmt.Sprintf("%s-%d", name, i)
		}
		anchors[anchor] = true
	}
	return anchors
}

func TestLinksResolve(t *testing.T) {
	t.Parallel()
	linked := map[[2]string]bool{}
	pages := repositoryFiles(t, ".md")
	for _, name := range pages {
		prose := inlineCode.ReplaceAllString(fencedCode.ReplaceAllString(repositoryFile(t, name), ""), "")
		for _, link := range markdownLink.FindAllStringSubmatch(prose, -1) {
			file, anchor, _ := strings.Cut(link[1], "#")
			if strings.Contains(file, ":") {
				continue
			}
			target := name
			if file != "" {
				target = path.Join(path.Dir(name), file)
			}
			linked[[2]string{name, target}] = true
			if _, err := fs.Stat(os.DirFS(".."), target); err != nil {
				t.Errorf("%s links to %s, which does not exist", name, link[1])
			} else if anchor != "" && !anchorsOf(repositoryFile(t, target))[anchor] {
				t.Errorf("%s links to %s, and there is no such heading", name, link[1])
			}
		}
	}
	for _, name := range pages {
		index, target := "README.md", name
		switch folder := path.Dir(name); {
		case path.Dir(folder) == "examples":
			index, target = "examples/README.md", folder
		case folder != "docs":
			continue
		}
		if !linked[[2]string{index, target}] {
			t.Errorf("%s does not list %s", index, target)
		}
	}
}
