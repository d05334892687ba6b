package authn

import "strings"

const (
	// A shard is packed anew once one in looseOne of its callers has come or gone.
	looseOne = 8
	// slabBytes is small, since a request that goes on for days keeps its caller's whole slab.
	slabBytes = 16 << 10
)

// packIfLoose moves the callers into slabs. As single objects, scattered among the
// requests' garbage, they cost the collector a wait for memory each, in every cycle.
// No slab is ever reused, so a request may go on with the caller that it has.
func (s *shard) packIfLoose() {
	if max(s.come, s.gone)*looseOne <= len(s.callers) {
		return
	}
	batch, weight := []*Caller(nil), 0
	for _, c := range s.callers {
		if batch, weight = append(batch, c), weight+c.weight(); weight >= slabBytes {
			s.pack(batch)
			batch, weight = batch[:0], 0
		}
	}
	s.pack(batch)
	s.come, s.gone = 0, 0
}

// pack replaces callers with copies in one slab. What the copies leave behind is only
// what their next request works out again: the last tally, and the clearance.
func (s *shard) pack(batch []*Caller) {
	var tokenCount, textSize int
	for _, c := range batch {
		if textSize += c.Size(); c.JWT() != nil {
			tokenCount, textSize = tokenCount+1, textSize+len(c.JWT().Chain)
		}
	}
	callers, tokens := make([]Caller, len(batch)), make([]JWT, tokenCount)
	var texts strings.Builder
	texts.Grow(textSize)
	move := func(text string) string {
		texts.WriteString(text)
		return texts.String()[texts.Len()-len(text):]
	}
	for i, old := range batch {
		c := &callers[i]
		*c = Caller{digest: old.digest, basis: old.basis, verified: old.verified, rank: old.rank, Brief: old.MovedBy(move), Alias: old.Alias, Notes: old.Notes}
		c.used.Store(old.used.Load())
		if token := old.JWT(); token != nil {
			tokens[0] = JWT{Receipt: token.Receipt, Rotation: token.Rotation}
			tokens[0].Chain = move(token.Chain)
			c.verified, tokens = &tokens[0], tokens[1:]
		}
		s.callers[c.digest.key()] = c
	}
}
