package load

import (
	"net/http"
	"time"
)

const (
	// shortestWarmUp lets a new process grow its heap.
	shortestWarmUp = time.Second
	// leadIn lets wrk connect before a window opens.
	leadIn = 250 * time.Millisecond
)

// contestant is one side of a comparison.
type contestant struct {
	server *server
	// known are the calls that it has had before a window opens.
	known *load
	// other, if set, is sent in the window instead.
	other func() *load
	// flood, if set, runs beside it, and must be refused.
	flood *load
	// reloads has it reload as the window opens.
	reloads bool
	// unseen fails a round in which a call comes twice.
	unseen bool
	// multiple, if set, keeps the window open until the subject has had a multiple of so many requests.
	multiple int
}

// open is a server that checks nothing.
func open(s *server, in input) contestant { return contestant{server: s, known: loadOf(s, in)} }

// guarded first has the server refuse the bad bearers.
func guarded(s *server, in input, bad ...string) contestant {
	for _, bearer := range bad {
		s.expectOne(http.StatusUnauthorized, call{in.first.path, bearer})
	}
	return open(s, in)
}

// renew starts new processes, since where one's memory lies can be worth a
// fifth of its rate, and sends each of them all its known calls.
func renew(sides ...contestant) {
	for _, c := range sides {
		c.server.start()
	}
	var runs []*run
	for _, c := range sides {
		runs = append(runs, c.known.start())
	}
	sides[0].server.watch(shortestWarmUp)
	// The baseline comes last in sides. It stops first, and leaves the core to the gateway.
	for i := len(runs) - 1; i >= 0; i-- {
		if r := runs[i]; sides[i].server.remembers() {
			r.await(r.count + 4*r.connections) // the last ones are still under way
		}
		runs[i].finish(false)
	}
}

// measurement is what one contestant did in one window.
type measurement struct {
	// perCPU is requests per second of its own CPU time, and perWall of the clock's.
	perCPU, perWall float64
	p50, p99        time.Duration
	// uncached is the share of requests that the gateway's cache could not answer.
	uncached float64
}

// reading is a contestant's state at one end of a window.
type reading struct {
	at   time.Time
	cpu  time.Duration
	sent int
}

func (r *run) read() reading { return reading{time.Now(), r.to.cpu(), r.sent()} }

// entry is a contestant under load.
type entry struct {
	contestant
	run, flooding  *run
	misses         float64
	opened, closed reading
}

func (c contestant) enter() *entry {
	e, l := &entry{contestant: c}, c.known
	if c.other != nil {
		l = c.other()
	}
	e.misses = c.server.cacheMisses()
	if c.flood != nil {
		e.flooding = c.flood.start()
	}
	e.run = l.start()
	return e
}

func (e *entry) leave() measurement {
	s := e.run.finish(e.reloads) // a reload closes idle connections
	if e.unseen && e.run.sent()-e.run.before > e.run.count {
		e.server.b.Fatal("a token came twice: raise unseenPerSecond")
	}
	sent := float64(e.closed.sent - e.opened.sent)
	m := measurement{perCPU: sent / (e.closed.cpu - e.opened.cpu).Seconds(), perWall: sent / e.closed.at.Sub(e.opened.at).Seconds(), p50: s.p50, p99: s.p99}
	if e.flooding == nil {
		m.uncached = (e.server.cacheMisses() - e.misses) / float64(e.run.sent()-e.run.before)
	} else if flood := e.flooding.stop(); flood.refused != flood.answered || flood.broken > 0 {
		e.server.b.Fatalf("of a flood of %d, %d were refused; %d connections broke", flood.answered, flood.refused, flood.broken)
	} else {
		progress("  the flood had %d requests", flood.answered)
	}
	return m
}

// window measures the sides at the same time. Every wrk runs from before it opens until after it closes.
func window(span time.Duration, sides ...contestant) (measured []measurement) {
	var entries []*entry
	for _, c := range sides {
		entries = append(entries, c.enter())
	}
	time.Sleep(leadIn)
	for _, e := range entries {
		e.opened = e.run.read()
	}
	for _, e := range entries {
		if e.reloads {
			e.server.reload()
		}
	}
	sides[0].server.watch(span - time.Since(entries[0].opened.at))
	if e := entries[0]; e.multiple > 0 {
		whole := (e.run.sent()-e.opened.sent)/e.multiple + 1
		e.run.await(e.opened.sent - e.run.before + whole*e.multiple)
	}
	for _, e := range entries {
		e.closed = e.run.read()
	}
	for _, e := range entries {
		measured = append(measured, e.leave())
	}
	return measured
}
