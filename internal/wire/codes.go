package wire

// The codes that every object answers. The first three are Android's.
const (
	PingCode        = '_'<<24 | 'P'<<16 | 'N'<<8 | 'G'
	InterfaceCode   = '_'<<24 | 'N'<<16 | 'T'<<8 | 'F'
	DumpCode        = '_'<<24 | 'D'<<16 | 'M'<<8 | 'P'
	DescriptionCode = '_'<<24 | 'D'<<16 | 'S'<<8 | 'C'
	WeakCode        = '_'<<24 | 'W'<<16 | 'E'<<8 | 'K'
	PermissionCode  = '_'<<24 | 'P'<<16 | 'R'<<8 | 'M'
)
