package test

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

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
