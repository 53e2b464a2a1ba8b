package ringbuf

// prefetch starts to load the two cache lines at p. It cannot fault.
//
//go:noescape
func prefetch(p *uint32)

//go:noescape
func prefetchForWrite(p *uint32)
