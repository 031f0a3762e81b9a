namespace F2.Storage.Io;

/// <summary>Blocking calls of a file system that can delete large files without holding up the syncs of others.</summary>
internal interface IGradualDeletion
{
    /// <summary>
    /// Deletes a file's name now, and frees its blocks in the background. Whoever still has the file open may read
    /// zeros from it.
    /// </summary>
    void DeleteGradually(string name);

    /// <summary>Frees at once the blocks that deleted files still have.</summary>
    void FinishDeleting();
}
