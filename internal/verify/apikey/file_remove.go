package apikey

import "context"

// Remove takes a key out of the file, with its retired hashes.
func Remove(ctx context.Context, path, name string) error {
	return editFile(ctx, path, name, false, func(d *draft) error {
		if d.key == nil {
			return errNoSuchKey(name)
		}
		d.key = nil
		d.text.Delete()
		if d.others == 0 {
			d.text.EnsureComment("API keys. Keep a comment here: a gateway takes an empty file for a broken one.")
		}
		return nil
	})
}
