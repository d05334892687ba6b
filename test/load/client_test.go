package load

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

const connections = 32

var client = &http.Client{Timeout: patience, Transport: &http.Transport{MaxIdleConnsPerHost: connections}}

func exchange(request *http.Request) (status int, body []byte, err error) {
	reply, err := client.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = reply.Body.Close() }()
	body, err = io.ReadAll(reply.Body)
	return reply.StatusCode, body, err
}

// inParallel calls do with each number below count.
func inParallel(count int, do func(int) error) error {
	var (
		next    atomic.Int64
		workers errgroup.Group
	)
	for range connections {
		workers.Go(func() (err error) {
			for i := int(next.Add(1)) - 1; i < count && err == nil; i = int(next.Add(1)) - 1 {
				err = do(i)
			}
			return err
		})
	}
	return workers.Wait()
}

// call is a GET with a bearer, or if that is empty, with no credential.
type call struct{ path, bearer string }

const usualPath = "/api/orders/42"

func (s *server) send(c call, body string) (status int, reply []byte, err error) {
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequest(method, "http://"+s.address+c.path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	if c.bearer != "" {
		request.Header.Set("Authorization", "Bearer "+c.bearer)
	}
	if body != "" {
		request.Header.Set("Content-Type", "application/json")
	}
	return exchange(request)
}

// expect sends count calls, and fails unless each gets the status.
func (s *server) expect(want, count int, nth func(int) call) {
	s.b.Helper()
	must(s.b, inParallel(count, func(i int) error {
		status, reply, err := s.send(nth(i), "")
		if err == nil && status != want {
			return fmt.Errorf("call %d got %d, want %d: %s", i, status, want, reply)
		}
		return err
	}))
}

func (s *server) expectOne(want int, c call) {
	s.b.Helper()
	s.expect(want, 1, func(int) call { return c })
}

// startSessions has the app's backend vouch for count users.
func (s *server) startSessions(count int) (access, refresh []string) {
	access, refresh = make([]string, count), make([]string, count)
	must(s.b, inParallel(count, func(i int) error {
		_, reply, err := s.send(call{"/auth/upgrade", appSecret}, fmt.Sprintf(`{"user_id": "user-%d", "roles": ["member"]}`, i))
		var tokens struct {
			Access  string `json:"access_token"`
			Refresh string `json:"refresh_token"`
		}
		if err == nil && (json.Unmarshal(reply, &tokens) != nil || tokens.Access == "") {
			return fmt.Errorf("no session: %s", reply)
		}
		access[i], refresh[i] = tokens.Access, tokens.Refresh
		return err
	}))
	return access, refresh
}
