import pytest


@pytest.fixture
def write(tmp_path):
    """Save text, bytes or `{sheet: rows}` under a name, and give the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        if isinstance(content, dict):
            import openpyxl

            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            path = path.with_suffix(".xlsx")
            book.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
