package params

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
)

func namesOf(texts ...string) (names Names) {
	for _, text := range texts {
		names = append(names, NewName(text))
	}
	return names
}

func TestSpellings(t *testing.T) {
	names := namesOf("task_id[]", "filter[tenant]", "db_")
	for _, sent := range strings.Fields(`task_id TASK_ID task-id task.id task+id task%20id task[id %74ask_id task_id[] task_id%5B%5D
		task_id[0] task_id[a][b] task_id[ [task_id] ]task_id +task_id task_id%09 task_id%00x task_id#x ?task_id %EF%BB%BFtask_id
		%u0074ask_id taſK_ıd filter filter[] filter[Tenant] filter[tenant][x] filter%5Btenant%5D db+ db+[x]`) {
		if !names.Has(sent) {
			t.Errorf("%q is not found", sent)
		}
	}
	for _, sent := range strings.Fields(`task taskid task_ids xtask_id x[task_id] %2574ask_id filter[status] filters db % [][][]`) {
		if names.Has(sent) {
			t.Errorf("%q is found", sent)
		}
	}
}

func TestAllElseKeepsItsBytesAndOrder(t *testing.T) {
	for query, want := range map[string]string{
		"":                       "",
		"db":                     "",
		"z=%zz&&a=+%2f;b&":       "z=%zz&&a=+%2f;b&",
		"z=%zz&db=1&&a=db&DB[]=": "z=%zz&&a=db",
		"a=1;db=2;b=3&db=4;c":    "a=1;b=3&c",
		"a=%26db%3D1&db=":        "a=%26db%3D1",
	} {
		if got := namesOf("db").Remove(query); got != want {
			t.Errorf("%q became %q, want %q", query, got, want)
		}
	}
}

func TestCookies(t *testing.T) {
	header := http.Header{"Cookie": {"a=1; DB=2", "db=3; db=4; b=1,db=5"}}
	if namesOf("db").RemoveCookies(header, "db"); header.Get("Cookie") != "a=1; db=3" {
		t.Errorf("got %q", header)
	}
}

func FuzzRemove(f *testing.F) {
	f.Add("a=1;d%62=2&db[]&x=db")
	names := namesOf("db")
	f.Fuzz(func(t *testing.T, query string) {
		left := names.Remove(query)
		if name, found := names.In(left); found {
			t.Fatalf("%q is left in %q", name, left)
		}
		for _, reading := range []string{left, strings.ReplaceAll(left, ";", "&")} {
			values, _ := url.ParseQuery(reading)
			for name := range values {
				if strings.EqualFold(name, "db") {
					t.Fatalf("net/url finds %q in %q", name, left)
				}
			}
		}
	})
}
