package filestore

import "bytes"

// walk goes through a tree in order, and past what is damaged.
type walk struct {
	tree
	// prefix and from limit the keys.
	prefix, from []byte
	// visit ends the walk by returning false.
	visit   func(key, value []byte) bool
	damaged func(page uint64)

	// seen has the pages that were read, and keeps a walk from going in a circle.
	seen map[uint64]bool
	done bool
}

func (w *walk) run() {
	w.seen = map[uint64]bool{}
	if bytes.Compare(w.from, w.prefix) < 0 {
		w.from = w.prefix
	}
	w.descend(w.top, nil, nil)
}

func (w *walk) descend(id uint64, low, high []byte) {
	if catchDamage(func() error { return w.read(id, low, high) }) != nil {
		w.damaged(id)
	}
}

func (w *walk) read(id uint64, low, high []byte) (err error) {
	node := w.node(id)
	if ordered, _ := w.check(node, low, high); !ordered || w.seen[id] {
		return errBadPage
	}
	w.seen[id] = true
	for i := uint64(1); i < uint64(len(node))/w.pageSize; i++ {
		w.seen[id+i] = true
	}
	for i := w.first(node); i < node.count() && !w.done; i++ {
		key := node.key(i)
		sound := w.sound(key)
		switch {
		case !sound:
			err = errBadPage
		case bytes.Compare(key, w.prefix) > 0 && !bytes.HasPrefix(key, w.prefix):
			w.done = true
			return err
		default:
			low = key
		}
		if node.kind() == branchKind {
			below := high
			if i+1 < node.count() && w.sound(node.key(i+1)) {
				below = node.key(i + 1)
			}
			w.descend(node.child(i), low, below)
		} else if sound && bytes.Compare(key, w.from) >= 0 {
			w.done = !w.visit(key, node.value(i))
		}
	}
	return err
}

// first is the last element that is surely not past from.
func (w *walk) first(node page) int {
	for i := node.count() - 1; i > 0; i-- {
		if key := node.key(i); bytes.Compare(key, w.from) <= 0 && w.sound(key) {
			return i
		}
	}
	return 0
}
